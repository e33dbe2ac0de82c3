package e2e

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func TestTagEditsReachTheirOwnVersionWithoutItsBytes(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		tagged := bucket.Random(kib)
		tagged.Tags = map[string]string{"state": "new", "owner": "ops"}
		older, newer := r.source.Put(t, "key", tagged), r.source.Put(t, "key", tagged)
		r.settle(t)

		older = r.source.Retag(t, older, map[string]string{"state": "old"})
		r.settle(t)
		r.east.requireHolds(t, older, newer)

		newer = r.source.Retag(t, newer, nil)
		r.settle(t)
		r.east.requireHolds(t, older, newer)
		require.Equal(t, 2, r.east.count(proxy.Match{Kind: proxy.Put}))
	})
}

func TestTagEditDuringDeliveryIsNotLost(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		gate := proxy.NewGate()
		r.east.fail(proxy.Match{Kind: proxy.Put}, 1, gate.Hold)
		version := r.put(t, "key")
		await(t, "the PUT is on its way", func() bool { return gate.Arrived() == 1 })
		version = r.source.Retag(t, version, map[string]string{"edited": "in flight"})
		gate.Open()
		r.settle(t)
		r.east.requireHolds(t, version)
	})
}

func TestRemovingTheCurrentVersionMakesTheOlderCurrentAtTheSite(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		older, newer := r.put(t, "object"), r.put(t, "object")
		hidden, marker := r.put(t, "marker"), r.source.Delete(t, "marker")
		r.settle(t)
		r.source.Remove(t, newer)
		r.source.Remove(t, marker)
		r.settle(t)
		// A delete by version id is not sent on, so the site keeps all that it had.
		r.east.requireHolds(t, older, newer, older, hidden, marker, hidden)
	})
}

func TestRemovingAnOlderVersionChangesNothingAtTheSite(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		older, newer := r.put(t, "key"), r.put(t, "key")
		r.settle(t)
		r.source.Remove(t, older)
		r.settle(t)
		r.east.requireHolds(t, older, newer)
	})
}

func TestVersionRemovedOnItsWayDoesNotStayCurrent(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		older := r.put(t, "key")
		r.awaitStatus(t, r.east, schemas.Completed, older)
		gate := proxy.NewGate()
		r.east.fail(proxy.Match{Kind: proxy.Put}, 1, gate.Hold)
		newer := r.put(t, "key")
		await(t, "the PUT is on its way", func() bool { return gate.Arrived() == 1 })
		r.source.Remove(t, newer)
		gate.Open()
		r.settle(t)
		r.east.requireHolds(t, older, newer, older)
	})
}
