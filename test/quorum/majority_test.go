package quorum

import (
	"bytes"
	"net/http"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func TestWithAnyOneDownTheOthersSeeEveryAcknowledgedWrite(t *testing.T) {
	t.Parallel()
	mesh := start(t, skewed)
	for i, writer := range mesh {
		witness, stale, dir := mesh[(i+1)%3], mesh[(i+2)%3], writer.Name+"/"
		connect(mesh, mesh...)
		replaced, retagged := stale.Backup.Put(t, dir+"replaced", bucket.Random(10)), stale.Backup.Put(t, dir+"retagged", bucket.Random(10))
		exposed, removed := stale.Backup.Put(t, dir+"exposed", bucket.Random(10)), stale.Backup.Put(t, dir+"exposed", bucket.Random(10))
		deleted, batched := stale.Backup.Put(t, dir+"deleted", bucket.Random(10)), stale.Backup.Put(t, dir+"batched", bucket.Random(10))
		stale.Await(t, servertest.Settled)

		connect(mesh, writer, witness)
		written := []bucket.Version{
			exposed,
			writer.Backup.Put(t, replaced.Key, bucket.Random(20)),
			writer.Backup.Put(t, dir+"empty", bucket.Random(0)),
			writer.Backup.Put(t, dir+"large", bucket.Random(large)),
			writer.Backup.PutInParts(t, dir+"parts", bucket.Random(100), 5<<20),
			writer.Backup.Copy(t, replaced, dir+"copy"),
		}
		writer.Backup.Remove(t, removed)
		writer.Backup.Delete(t, deleted.Key)
		writer.Backup.DeleteBatch(t, batched.Key)
		writer.Backup.Retag(t, retagged, map[string]string{"by": writer.Name})
		listed := writer.Backup.List(t, dir)

		connect(mesh, witness, stale)
		require.False(t, holds(t, stale, written[1]))
		// Whoever reads first makes the repairs: the stale peer fetches them, and the witness sends them.
		readers := []peer{stale, witness}
		if i == 1 {
			readers = []peer{witness, stale}
		}
		for _, reader := range readers {
			for _, v := range written {
				requireCurrent(t, reader, v)
			}
			for _, v := range []bucket.Version{{Key: deleted.Key}, {Key: batched.Key}, removed} {
				_, err := get(t.Context(), reader.Backup, v.Key, v.ID)
				requireStatus(t, http.StatusNotFound, err)
			}
			tags, err := tagsOf(t.Context(), reader.Backup, retagged.Key)
			require.NoError(t, err)
			require.Equal(t, map[string]string{"by": writer.Name}, tags)
			require.True(t, holds(t, stale, written[1]) && !holds(t, stale, removed), "%s has repaired %s", reader.Name, stale.Name)
			require.Equal(t, ids(listed), ids(reader.Backup.List(t, dir)))
		}
	}
}

func TestConditionsHoldOnWhatAMajorityHas(t *testing.T) {
	t.Parallel()
	mesh := start(t, skewed)
	rome, paris, oslo := mesh[0], mesh[1], mesh[2]
	put := func(p peer, key string, ifMatch, ifNoneMatch *string) error {
		_, err := p.Backup.Client.PutObject(t.Context(), &s3.PutObjectInput{
			Bucket: &p.Backup.Name, Key: &key, Body: bytes.NewReader(bucket.Random(10).Body), IfMatch: ifMatch, IfNoneMatch: ifNoneMatch,
		})
		return err
	}
	for key, size := range map[string]int{"small": 10, "large": large} {
		connect(mesh, rome, paris)
		etag := rome.Backup.Head(t, rome.Backup.Put(t, key, bucket.Random(size))).ETag
		connect(mesh, paris, oslo)
		requireStatus(t, http.StatusPreconditionFailed, put(oslo, key, nil, new("*")))
		requireStatus(t, http.StatusPreconditionFailed, put(oslo, key, new(`"other"`), nil))
		require.NoError(t, put(oslo, key, etag, nil))
		requireStatus(t, http.StatusPreconditionFailed, put(paris, key, etag, nil))
	}

	const racers = 8
	outcomes, winners := make(chan error), 0
	for range racers {
		go func() { outcomes <- put(paris, "lock", nil, new("*")) }()
	}
	for range racers {
		if err := <-outcomes; err == nil {
			winners++
		} else {
			requireStatus(t, http.StatusPreconditionFailed, err)
		}
	}
	require.Equal(t, 1, winners, "writes that race at one peer")

	// At two peers both win if neither has been sent when the other reads, as the manual says.
	connect(mesh, mesh...)
	gate := proxy.NewGate()
	defer gate.Open()
	for _, p := range []peer{rome, oslo} {
		for _, link := range p.To {
			setFault(link, on("merge", gate.Hold))
		}
	}
	setFault(rome.To["oslo"], proxy.Reset)
	setFault(oslo.To["rome"], proxy.Reset)
	for _, p := range []peer{rome, oslo} {
		go func() { outcomes <- put(p, "two", nil, new("*")) }()
	}
	for _, p := range []peer{rome, oslo} {
		awaitHolds(t, p, bucket.Version{Key: "two"})
	}
	gate.Open()
	require.NoError(t, <-outcomes)
	require.NoError(t, <-outcomes)
	require.Len(t, paris.Backup.List(t, "two"), 2)
}
