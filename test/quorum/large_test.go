//go:build integration

package quorum

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func TestLargeVersionIsServedWithoutWaitingForItsCopy(t *testing.T) {
	t.Parallel()
	mesh := start(t, nil)
	rome, paris, oslo := mesh[0], mesh[1], mesh[2]
	connect(mesh, rome, paris)
	v, doomed := rome.Backup.PutInParts(t, "film", bucket.Random(5<<20+10), 5<<20), rome.Backup.Put(t, "doomed", bucket.Random(large))
	tagged := rome.Backup.PutInParts(t, "tagged", bucket.Random(5<<20+10), 5<<20)

	connect(mesh, oslo)
	setFault(oslo.To["paris"], on("getpart", proxy.Reset))
	setFault(paris.To["oslo"], on("merge", proxy.Reset))
	require.Equal(t, []string{"doomed", "film", "tagged"}, objects(t, oslo, "", 1000))
	require.EqualValues(t, len(v.Body), *oslo.Backup.Head(t, v).ContentLength)
	requireCurrent(t, oslo, v)
	out, err := oslo.Backup.Client.GetObject(t.Context(), &s3.GetObjectInput{Bucket: &oslo.Backup.Name, Key: &v.Key, PartNumber: new(int32(2))})
	require.NoError(t, err)
	part, err := io.ReadAll(out.Body)
	require.NoError(t, err)
	require.Equal(t, v.Body[5<<20:], part)
	requireCurrent(t, oslo, oslo.Backup.Copy(t, doomed, "copy"))
	oslo.Backup.Remove(t, doomed)
	require.False(t, holds(t, paris, doomed))
	require.False(t, holds(t, oslo, v))

	// Tags are kept with the version, so an edit brings it here.
	oslo.To["paris"].Heal()
	oslo.Backup.Retag(t, tagged, map[string]string{"seen": "yes"})
	require.True(t, holds(t, oslo, tagged))
	requireCurrent(t, oslo, tagged)

	// The reads have had paris owe the rest, in place of rome, which it cannot reach.
	paris.To["oslo"].Heal()
	servertest.Eventually(t, func(c *assert.CollectT) {
		_, err := get(t.Context(), oslo.Backup, v.Key, "")
		require.NoError(c, err)
		require.True(c, holds(t, oslo, v))
	})
}

func TestStreamFromAPeerGoesOnAtAnother(t *testing.T) {
	t.Parallel()
	mesh := start(t, nil)
	rome, paris, oslo := mesh[0], mesh[1], mesh[2]
	connect(mesh, rome, paris)
	v := rome.Backup.Put(t, "film", bucket.Random(3*large))
	var reads atomic.Int64
	for _, link := range oslo.To {
		setFault(link, on("", func(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) {
			if reads.Add(1) == 1 {
				proxy.CutReply(large)(w, r, forward)
			}
			forward(w, r)
		}))
	}
	requireCurrent(t, oslo, v)
	require.EqualValues(t, 2, reads.Load())
}

func TestTransfersGoRoundAMemberThatHangs(t *testing.T) {
	t.Parallel()
	mesh := start(t, func(_ string, options *server.Options) {
		options.Settings.IdleTimeout = time.Hour
		preferRome(options)
	})
	rome, paris, oslo := mesh[0], mesh[1], mesh[2]
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	defer cancel()
	gate := proxy.NewGate()
	defer gate.Open()

	connect(mesh, rome, paris)
	v := rome.Backup.Put(t, "film", bucket.Random(large))
	oslo.To["paris"].Heal()
	oslo.To["rome"].Heal()
	states(t, t, oslo)
	setFault(oslo.To["rome"], on("", func(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) {
		setFault(oslo.To["rome"], proxy.Reset) // it falls silent once it has been asked for the bytes
		gate.Hold(w, r, forward)
	}))
	got, err := get(ctx, oslo.Backup, v.Key, "")
	require.NoError(t, err)
	require.True(t, bytes.Equal(v.Body, got.Body))

	// Now it answers its pings and stores nothing, as with a disk that hangs.
	connect(mesh, mesh...)
	setFault(paris.To["rome"], on("merge", gate.Hold))
	states(t, t, paris)
	v, err = paris.Backup.TryPut(ctx, "k", bucket.Random(large))
	require.NoError(t, err)
	require.True(t, holds(t, oslo, v))
}

func TestLargeWriteUnderWayHoldsUpNoRead(t *testing.T) {
	t.Parallel()
	mesh := start(t, nil)
	rome, paris, oslo := mesh[0], mesh[1], mesh[2]
	old, object := rome.Backup.Put(t, "k", bucket.Random(10)), bucket.Random(large)
	rome.Await(t, servertest.Settled)
	halfWrite(t, rome, "k", object)
	halfWrite(t, rome, "new", object)
	for _, p := range mesh {
		requireCurrent(t, p, old)
		require.Equal(t, []string{"k"}, objects(t, p, "", 1000))
		require.Equal(t, ids([]bucket.Version{old}), ids(p.Backup.List(t, "")))
	}

	// With oslo away it may be on a majority, for all that paris can tell. So it is copied, and stays.
	connect(mesh)
	paris.To["rome"].Heal()
	seen, err := get(t.Context(), paris.Backup, "k", "")
	require.NoError(t, err)
	require.True(t, bytes.Equal(object.Body, seen.Body))
	connect(mesh, paris, oslo)
	requireCurrent(t, oslo, seen)
}

func TestBytesGoToEachPeerOnce(t *testing.T) {
	t.Parallel()
	mesh := start(t, nil)
	var sent atomic.Int64
	for _, p := range mesh {
		for _, link := range p.To {
			setFault(link, counting(&sent, true))
		}
	}
	const size, count = 256 << 10, 8
	for range count {
		mesh[0].Backup.Put(t, "k", bucket.Random(size))
	}
	for _, p := range mesh {
		p.Await(t, servertest.Settled)
	}
	// On a busy machine a processor may now and then get in before the request.
	require.GreaterOrEqual(t, sent.Load(), int64(2*count*size))
	require.Less(t, sent.Load(), int64((2*count+count/2)*size))
}

func TestCompleteThatGot503CanBeRepeated(t *testing.T) {
	t.Parallel()
	mesh := start(t, nil)
	rome, paris, ctx := mesh[0], mesh[1], t.Context()
	b, key, body := rome.Backup, new("k"), bucket.Random(large).Body
	begun, err := b.Client.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{Bucket: &b.Name, Key: key})
	require.NoError(t, err)
	part, err := b.Client.UploadPart(ctx, &s3.UploadPartInput{Bucket: &b.Name, Key: key, UploadId: begun.UploadId, PartNumber: new(int32(1)), Body: bytes.NewReader(body)})
	require.NoError(t, err)
	complete := func() (*s3.CompleteMultipartUploadOutput, error) {
		return b.Client.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
			Bucket: &b.Name, Key: key, UploadId: begun.UploadId,
			MultipartUpload: &types.CompletedMultipartUpload{Parts: []types.CompletedPart{{PartNumber: new(int32(1)), ETag: part.ETag}}},
		})
	}
	for _, link := range rome.To {
		setFault(link, on("merge", proxy.Reset))
	}
	for range 2 {
		_, err = complete()
		requireStatus(t, http.StatusServiceUnavailable, err)
	}
	rome.To["paris"].Heal()
	done, err := complete()
	require.NoError(t, err)
	require.True(t, holds(t, paris, bucket.Version{Key: *key, ID: *done.VersionId}))
	require.Len(t, b.List(t, ""), 1)
}
