package e2e

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func TestSinglePutAbove64MiBGoesInParallelParts(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		gate := proxy.NewGate()
		r.east.fail(proxy.Match{Kind: proxy.Part}, 2, gate.Hold)
		version := r.source.Put(t, "key", bucket.Random(64*mib+1))
		await(t, "two parts are on their way at once", func() bool { return gate.Arrived() == 2 })
		gate.Open()
		r.settle(t)
		r.east.requireHolds(t, version)
		require.Zero(t, r.east.count(proxy.Match{Kind: proxy.Put}))
		// The ETags differ with the parts, which must not count as a difference.
		require.NotEqual(t, *r.source.Head(t, version).ETag, *r.east.bucket.Head(t, bucket.Version{Key: r.east.prefix + "key"}).ETag)
	})
}

func TestLargeObjectResumesByPartEvenAfterACrash(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		last := proxy.Match{Kind: proxy.Part, Part: 3}
		// A part that failed at once could keep the others from starting.
		gate := proxy.NewGate()
		r.east.fail(last, always, proxy.Fault(gate.Hold).Then(proxy.Reset))
		version := r.source.PutInParts(t, "key", bucket.Random(2*partSize+kib), partSize)
		await(t, "all parts have set out", func() bool { return r.east.count(proxy.Match{Kind: proxy.Part}) == 3 })
		gate.Open()
		await(t, "the last part is tried again", func() bool { return r.east.count(last) > 1 })
		r.Kill()
		r.east.Heal()
		r.restart(t)
		r.settle(t)

		r.east.requireHolds(t, version)
		require.Equal(t, 1, r.east.count(proxy.Match{Kind: proxy.Begin}))
		require.Equal(t, 1, r.east.count(proxy.Match{Kind: proxy.Part, Part: 1}))
		require.Equal(t, 1, r.east.count(proxy.Match{Kind: proxy.Part, Part: 2}))
	})
}

func TestVersionRemovedMidwayLeavesNoOpenUpload(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		stuck := proxy.Match{Kind: proxy.Part, Part: 2}
		r.east.fail(stuck, always, proxy.Answer(http.StatusInternalServerError, "InternalError"))
		version := r.source.PutInParts(t, "key", bucket.Random(partSize+1), partSize)
		await(t, "the upload is stuck", func() bool { return r.east.count(stuck) > 0 })
		require.Len(t, r.east.bucket.OpenUploads(t, r.east.prefix), 1)

		r.source.Remove(t, version)
		await(t, "the upload is aborted", func() bool { return len(r.east.bucket.OpenUploads(t, r.east.prefix)) == 0 })
		r.settle(t)
		r.east.requireHolds(t)
	})
}

func TestRefusedPartLeavesNoOpenUpload(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		r.east.fail(proxy.Match{Kind: proxy.Part, Part: 1}, always, proxy.Refuse)
		version := r.source.PutInParts(t, "key", bucket.Random(partSize+1), partSize)
		r.awaitStatus(t, r.east, schemas.Failed, version)
		r.east.requireHolds(t)

		r.east.Heal()
		r.cli(t, "failed", "retry", r.url("key"))
		r.settle(t)
		r.east.requireHolds(t, version)
	})
}
