package e2e

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// period is when something happened, at the product's precision.
type period struct{ from, to time.Time }

func timed(happen func()) period {
	from := time.Now().Truncate(time.Millisecond)
	happen()
	return period{from: from, to: time.Now()}
}

func (r *rig) recoveryPoint(t *testing.T, s *site) schemas.RecoveryPoint {
	t.Helper()
	point := r.siteStatus(t, s).RecoveryPoint
	require.NotNil(t, point)
	return *point
}

// requireUpToDate checks that the site's recovery point is the present.
func (r *rig) requireUpToDate(t *testing.T, s *site) {
	t.Helper()
	var point schemas.RecoveryPoint
	asked := timed(func() { point = r.recoveryPoint(t, s) })
	require.WithinRange(t, point.Time, asked.from, asked.to)
}

func TestRecoveryPointOwnsUpToAMissingBackfillAndToAFailure(t *testing.T) {
	t.Parallel()
	r := custom{}.rig(t, false)
	old := r.put(t, "old")
	require.Nil(t, r.siteStatus(t, r.west).RecoveryPoint, "no rule names it")
	ruled := timed(func() { r.source.Replicate(t, bucket.Rule{Sites: "east,west"}) })
	require.Zero(t, r.recoveryPoint(t, r.east).OnlySince, "its rule is older than every object")
	r.job(t, clean, "backfill", r.west, "--dry-run")
	r.report(t, clean, "backfill", r.url("other/"), "--site", "west")
	point := r.recoveryPoint(t, r.west)
	require.WithinRange(t, point.OnlySince, ruled.from, ruled.to)
	require.Equal(t, []string{r.source.Name}, point.Unfilled)
	r.job(t, clean, "backfill", r.west)
	point = r.recoveryPoint(t, r.west)
	require.Zero(t, point.OnlySince)
	require.Empty(t, point.Unfilled)

	r.west.fail(proxy.Match{Prefix: "refused"}, always, proxy.Refuse)
	var refused bucket.Version
	written := timed(func() { refused = r.put(t, "refused") })
	r.awaitStatus(t, r.west, schemas.Failed, refused)
	later := r.put(t, "later")
	r.awaitStatus(t, r.west, schemas.Completed, later)
	require.WithinRange(t, r.recoveryPoint(t, r.west).Time, written.from, written.to)

	r.west.Heal()
	r.cli(t, "failed", "retry", "--all")
	r.settle(t)
	r.requireUpToDate(t, r.west)
	r.west.requireHolds(t, old, refused, later)
}
