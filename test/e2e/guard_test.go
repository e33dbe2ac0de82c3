package e2e

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func (r *rig) heldKeys(t *testing.T, s *site) (keys []string) {
	t.Helper()
	page, err := harness.JSON[schemas.FailurePage](t.Context(), r.Server, "held", "list", "--site", s.name)
	require.NoError(t, err)
	for _, held := range page.Failures {
		keys = append(keys, held.Key)
	}
	return keys
}

func TestDeletesPastTheLimitAreHeldUntilReleasedOrDiscarded(t *testing.T) {
	t.Parallel()
	r := custom{adjust: func(config *harness.Site) { config.DeleteLimit = 2 }}.rig(t, true)
	r.source.Replicate(t, bucket.Rule{Sites: "east,flat"})
	guarded := []*site{r.east, r.flat}
	r.putMany(t, "within/", 2)
	discarded, released, rewritten := r.put(t, "discarded"), r.put(t, "released"), r.put(t, "rewritten")
	r.source.DeleteBatch(t, "within/000", "within/001")
	r.settle(t)

	deleted := timed(func() { r.source.DeleteBatch(t, "discarded", "released", "rewritten") })
	for _, s := range guarded {
		await(t, "the deletes are held", func() bool { return r.siteStatus(t, s).Held.Count == 3 })
	}
	r.Kill()
	r.restart(t)
	other := r.put(t, "other")
	for _, s := range guarded {
		r.awaitStatus(t, s, schemas.Completed, other)
		require.ElementsMatch(t, []string{"discarded", "released", "rewritten"}, r.heldKeys(t, s))
		require.Equal(t, 2, s.count(proxy.Match{Kind: proxy.Delete}))
		s.requireShows(t, discarded, released, rewritten, other)
		require.WithinRange(t, r.recoveryPoint(t, s).Time, deleted.from, deleted.to)
	}

	rewritten = r.put(t, "rewritten")
	for _, s := range guarded {
		r.cli(t, "held", "discard", r.url("discarded"), "--site", s.name)
		r.cli(t, "held", "release", "--site", s.name)
	}
	r.settle(t)
	for _, s := range guarded {
		s.requireShows(t, discarded, rewritten, other)
		r.requireUpToDate(t, s)
	}

	// A backfill must not undo the operator's decision.
	r.job(t, clean, "backfill", r.east)
	r.east.requireShows(t, discarded, rewritten, other)
}
