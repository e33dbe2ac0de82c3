package e2e

import (
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/bucket"
)

func (r *rig) awaitStored(t *testing.T, size int64) {
	t.Helper()
	await(t, "only the bytes in use are stored", func() bool { return r.storedBytes(t) <= size })
	require.Equal(t, size, r.storedBytes(t))
}

func TestSpaceComesBackButNotFromWhatIsStillOwed(t *testing.T) {
	t.Parallel()
	r := custom{settings: []string{"AFTERBEAT_COLLECT_DELAY=100ms"}}.rig(t, false)
	r.east.Down()
	original := r.source.Put(t, "original", bucket.Random(mib))
	copied := r.source.Copy(t, original, "copy")
	r.source.Remove(t, original)
	r.source.Remove(t, r.source.PutInParts(t, "removed", bucket.Random(partSize+mib), partSize))

	unversioned := bucket.Open(r.S3(), bucket.NewName())
	unversioned.Create(t)
	unversioned.Put(t, "overwritten", bucket.Random(3*mib))
	kept := unversioned.Put(t, "overwritten", bucket.Random(200*kib))
	unversioned.Put(t, "deleted", bucket.Random(mib))
	unversioned.Delete(t, "deleted")

	aborted, key := r.source.SendParts(t, "aborted", bucket.Random(mib), partSize), "aborted"
	_, err := r.source.Client.AbortMultipartUpload(t.Context(), &s3.AbortMultipartUploadInput{Bucket: &r.source.Name, Key: &key, UploadId: &aborted.ID})
	require.NoError(t, err)

	r.awaitStored(t, mib+200*kib)
	require.Equal(t, summarize(kept), summarize(unversioned.Contents(t, "")[0]))
	require.NoError(t, r.east.Up())
	r.settle(t)
	r.east.requireHolds(t, copied)
}

func TestSpaceOfInterruptedAndAbandonedUploadsComesBack(t *testing.T) {
	t.Parallel()
	r := custom{settings: []string{"AFTERBEAT_COLLECT_DELAY=100ms", "AFTERBEAT_UPLOAD_EXPIRY=10s"}}.rig(t, false)
	r.beginPut(t, "client-went-away").interrupt()
	r.awaitStored(t, 0)

	r.beginPut(t, "server-was-killed")
	r.source.SendParts(t, "abandoned", bucket.Random(mib), partSize)
	r.Kill()
	require.Greater(t, r.storedBytes(t), int64(mib))
	r.restart(t)
	r.awaitStored(t, 0)
	require.Empty(t, r.source.OpenUploads(t, ""))
	require.Empty(t, r.source.List(t, ""))
}
