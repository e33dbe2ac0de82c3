package e2e

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func TestUnversionedSiteEndsOnTheCurrentVersion(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		r.source.Replicate(t, bucket.Rule{Sites: "flat"})
		first := r.put(t, "overwritten")
		second := r.source.PutInParts(t, "overwritten", bucket.Random(partSize+1), partSize)
		deleted, marker := r.put(t, "deleted"), r.source.Delete(t, "deleted")
		r.settle(t)
		r.flat.requireHolds(t, second)
		require.Equal(t, schemas.Superseded, r.statusAt(t, r.flat, first))

		second = r.source.Retag(t, second, map[string]string{"for": "the current version"})
		first = r.source.Retag(t, first, map[string]string{"for": "the older version"})
		r.settle(t)
		r.flat.requireHolds(t, second)

		r.source.Remove(t, second)
		r.source.Remove(t, marker)
		r.settle(t)
		r.flat.requireHolds(t, first, deleted)
	})
}

func TestReplayNeverSendsAnUnversionedSiteAnOlderVersion(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		r.source.Replicate(t, bucket.Rule{Sites: "flat"})
		r.flat.fail(proxy.Match{}, always, proxy.Refuse)
		older := r.put(t, "key")
		r.awaitStatus(t, r.flat, schemas.Failed, older)
		r.flat.Heal()
		newer := r.put(t, "key")
		r.awaitStatus(t, r.flat, schemas.Completed, newer)
		puts := r.flat.count(proxy.Match{Kind: proxy.Put})

		r.cli(t, "failed", "retry", r.url("key"))
		r.settle(t)
		require.Equal(t, puts, r.flat.count(proxy.Match{Kind: proxy.Put}))
		require.Equal(t, schemas.Superseded, r.statusAt(t, r.flat, older))
		r.flat.requireHolds(t, newer)
		events := r.events(t, schemas.TopicStatus)
		require.Equal(t, schemas.Superseded, events[len(events)-1].Status)
	})
}
