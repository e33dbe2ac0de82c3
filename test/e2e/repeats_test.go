package e2e

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func TestLostRepliesLeaveNoSecondVersion(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		for _, kind := range []proxy.Kind{proxy.Put, proxy.Delete, proxy.Tag, proxy.Begin, proxy.Part, proxy.Complete} {
			r.east.fail(proxy.Match{Kind: kind}, 1, proxy.LoseReply)
		}
		single, marker := r.put(t, "a"), r.source.Delete(t, "a")
		multipart := r.source.PutInParts(t, "b", bucket.Random(partSize+1), partSize)
		r.settle(t)
		single = r.source.Retag(t, single, map[string]string{"edited": "yes"})
		r.settle(t)

		replicas := r.east.requireHolds(t, single, marker, multipart)
		require.Equal(t, replicas[0].ID, r.source.Head(t, single).Metadata["east-version-id"])
		require.Equal(t, replicas[2].ID, r.source.Head(t, multipart).Metadata["east-version-id"])
		requests := r.east.requests(proxy.Match{})
		for kind, want := range map[proxy.Kind]int{proxy.Put: 1, proxy.Delete: 1, proxy.Complete: 1, proxy.Begin: 2} {
			require.Equal(t, want, requests[kind], kind)
		}
	})
}

func TestCrashBeforeTheWriteBackLeavesNoSecondVersion(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		deleted := r.warm(t)
		gate := proxy.NewGate()
		r.east.fail(proxy.Match{Kind: proxy.Put}, 1, gate.Hold)
		r.east.fail(proxy.Match{Kind: proxy.Delete}, 1, gate.Hold)
		written := []bucket.Version{deleted, r.source.Delete(t, deleted.Key), r.put(t, "key")}
		await(t, "both are on their way", func() bool { return gate.Arrived() == 2 })
		r.Kill()
		gate.Open()
		r.east.AwaitIdle()
		r.east.requireHolds(t, written...)

		r.restart(t)
		r.settle(t)
		r.east.requireHolds(t, written...)
	})
}

func TestRequestThatLandsLateDoesNotStayCurrent(t *testing.T) {
	custom{settings: []string{"AFTERBEAT_RECHECK_DELAY=2s"}}.scenario(t, func(t *testing.T, r *rig) {
		warm := r.warm(t)
		late, retry, recheck := proxy.NewGate(), proxy.NewGate(), proxy.NewGate()
		puts, looks := proxy.Match{Kind: proxy.Put, Prefix: "key"}, proxy.Match{Kind: proxy.Head, Prefix: "key"}
		r.east.fail(puts, 1, late.Strand)
		r.east.fail(looks, 1, retry.Hold)
		// The later look waits for the late request, however slow the machine is.
		r.east.fail(looks, 1, recheck.Hold)
		older, newer := r.put(t, "key"), r.put(t, "key")
		retry.Open()
		r.awaitStatus(t, r.east, schemas.Completed, older, newer)

		late.Open()
		await(t, "the late request has landed", func() bool { return len(r.east.bucket.List(t, r.east.prefix+"key")) == 3 })
		recheck.Open()
		await(t, "the newer version is sent again", func() bool { return r.east.count(puts) == 4 })
		r.settle(t)
		r.east.requireHolds(t, warm, older, newer, older, newer)
	})
}
