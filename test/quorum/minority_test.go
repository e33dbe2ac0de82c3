//go:build integration

package quorum

import (
	"net/http"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func TestWithoutAMajorityAllGives503(t *testing.T) {
	t.Parallel()
	mesh := start(t, nil)
	rome, paris, oslo, ctx := mesh[0], mesh[1], mesh[2], t.Context()
	b, v := rome.Backup, rome.Backup.Put(t, "k", bucket.Random(10))
	rome.Await(t, servertest.Settled)
	connect(mesh, paris, oslo)
	errOf := func(_ any, err error) error { return err }
	for name, err := range map[string]error{
		"get":       errOf(get(ctx, b, "k", "")),
		"get by id": errOf(get(ctx, b, "k", v.ID)),
		"no key":    errOf(get(ctx, b, "none", "")),
		"tags":      errOf(tagsOf(ctx, b, "k")),
		"put":       errOf(b.TryPut(ctx, "k", bucket.Random(10))),
		"large put": errOf(b.TryPut(ctx, "k", bucket.Random(large))),
		"complete":  errOf(b.TryPutInParts(ctx, "k", bucket.Random(10), 5<<20)),
		"delete":    errOf(b.TryDelete(ctx, "k")),
		"remove":    errOf(b.Client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &b.Name, Key: &v.Key, VersionId: &v.ID})),
		"batch":     errOf(b.Client.DeleteObjects(ctx, &s3.DeleteObjectsInput{Bucket: &b.Name, Delete: &types.Delete{Objects: []types.ObjectIdentifier{{Key: &v.Key}}}})),
		"untag":     errOf(b.Client.DeleteObjectTagging(ctx, &s3.DeleteObjectTaggingInput{Bucket: &b.Name, Key: &v.Key})),
		"copy":      errOf(b.Client.CopyObject(ctx, &s3.CopyObjectInput{Bucket: &b.Name, Key: new("copy"), CopySource: b.CopySource(v)})),
		"list":      errOf(b.Client.ListObjects(ctx, &s3.ListObjectsInput{Bucket: &b.Name})),
		"list v2":   errOf(b.Client.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: &b.Name})),
		"versions":  errOf(b.Client.ListObjectVersions(ctx, &s3.ListObjectVersionsInput{Bucket: &b.Name})),
	} {
		require.Equal(t, http.StatusServiceUnavailable, statusOf(err), "%s: %v", name, err)
		require.ErrorContains(t, err, "Nothing was changed", name)
	}
	connect(mesh, mesh...)
	require.Equal(t, ids([]bucket.Version{v}), ids(b.List(t, "")))

	// Now the members answer what is asked, and take no change. No write may be acknowledged, whatever its path.
	tagged, removed := b.Put(t, "tagged", bucket.Random(10)), b.Put(t, "removed", bucket.Random(10))
	rome.Await(t, servertest.Settled)
	for _, link := range rome.To {
		setFault(link, on("merge", proxy.Reset).Then(on("", proxy.Reset)))
	}
	for name, err := range map[string]error{
		"put":         errOf(b.TryPut(ctx, "put", bucket.Random(10))),
		"conditional": errOf(b.Client.PutObject(ctx, &s3.PutObjectInput{Bucket: &b.Name, Key: new("lock"), IfNoneMatch: new("*")})),
		"complete":    errOf(b.TryPutInParts(ctx, "parts", bucket.Random(10), 5<<20)),
		"copy":        errOf(b.Client.CopyObject(ctx, &s3.CopyObjectInput{Bucket: &b.Name, Key: new("copy"), CopySource: b.CopySource(v)})),
		"delete":      errOf(b.TryDelete(ctx, "deleted")),
		"remove":      errOf(b.Client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &b.Name, Key: &removed.Key, VersionId: &removed.ID})),
		"untag":       errOf(b.Client.DeleteObjectTagging(ctx, &s3.DeleteObjectTaggingInput{Bucket: &b.Name, Key: &tagged.Key})),
	} {
		require.Equal(t, http.StatusServiceUnavailable, statusOf(err), "%s: %v", name, err)
		require.ErrorContains(t, err, "may yet take effect", name)
	}
	batch, err := b.Client.DeleteObjects(ctx, &s3.DeleteObjectsInput{Bucket: &b.Name, Delete: &types.Delete{Objects: []types.ObjectIdentifier{{Key: &v.Key}}}})
	require.NoError(t, err)
	require.Empty(t, batch.Deleted)
	require.Contains(t, *batch.Errors[0].Message, "may yet take effect")
}

// halfWrite leaves a version at its writer alone, which then reaches nobody.
func halfWrite(t *testing.T, writer peer, key string, object bucket.Object) {
	t.Helper()
	for _, link := range writer.To {
		setFault(link, on("merge", proxy.Reset))
	}
	_, err := writer.Backup.TryPut(t.Context(), key, object)
	requireStatus(t, http.StatusServiceUnavailable, err)
	require.ErrorContains(t, err, "may yet take effect")
}

func TestWhatAReadHasReturnedStaysThoughItsWriteFailed(t *testing.T) {
	t.Parallel()
	mesh := start(t, nil)
	rome, paris, oslo := mesh[0], mesh[1], mesh[2]
	old, object := rome.Backup.Put(t, "k", bucket.Random(10)), bucket.Random(10)
	halfWrite(t, rome, "k", object)

	connect(mesh, paris, oslo)
	requireCurrent(t, oslo, old)
	connect(mesh)
	paris.To["rome"].Heal()
	seen, err := get(t.Context(), paris.Backup, "k", "")
	require.NoError(t, err)
	require.Equal(t, object.Body, seen.Body)
	connect(mesh, paris, oslo)
	requireCurrent(t, oslo, seen)
}
