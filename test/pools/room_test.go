package pools

import (
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

// requireNoRebalance gives a pool whose healInterval is a second the time for two passes.
func (r *rig) requireNoRebalance() {
	r.t.Helper()
	for began := time.Now(); time.Since(began) < 2*time.Second; <-time.After(200 * time.Millisecond) {
		require.Empty(r.t, r.jobs(r.t, schemas.JobRebalance))
	}
}

func TestPackFillsInOrderUntilAllAreFullAndRebalancesOnlyOnDemand(t *testing.T) {
	const settings, size = "placement: pack, healInterval: 1s", 400_000
	// The order of the config is not that of the names.
	top, next, added := disk(t, "top").limited(1), disk(t, "next").limited(1), disk(t, "added")
	r := begin(t, settings, top, next)
	for _, key := range []string{"a", "b", "c", "d"} {
		r.put(key, size)
	}
	r.requireRefused(http.StatusInsufficientStorage, r.tryPut("e", size))
	r.put("small", small)
	require.Equal(t, census{"a": {"top"}, "b": {"top"}, "c": {"next"}, "d": {"next"}, "small": {"top"}}, r.census(t))

	r.delete("a")
	r.eventually(func(c *assert.CollectT) { require.NoError(c, r.tryPut("e", size)) })
	before := r.awaitFactor(1)
	require.Equal(t, []string{"b", "e", "small"}, before.on(top))

	r.reconfigure(settings, added, top, next)
	r.requireNoRebalance()
	require.Equal(t, before, r.census(t))
	r.job(clean, "rebalance")
	after := r.awaitFactor(1)
	require.Len(t, after.on(added), len(after))
	r.requireServed()
}

func TestSpreadEvensOutTheUtilisationAndRebalancesOnlyOnDemand(t *testing.T) {
	const settings, size = "placement: spread, healInterval: 1s, rebalanceThreshold: 10%", 50_000
	little, large, added := disk(t, "little").limited(1), disk(t, "large").limited(2), disk(t, "added").limited(1)
	r := begin(t, settings, little, large)
	for i := range 24 {
		r.put(fmt.Sprint(i), size)
	}
	before := r.census(t)
	require.InDelta(t, 8, len(before.on(little)), 1)
	require.InDelta(t, 16, len(before.on(large)), 1)

	r.reconfigure(settings, little, large, added)
	r.requireNoRebalance()
	require.Equal(t, before, r.census(t))
	r.job(clean, "rebalance", "--pool", r.pool)
	after := r.awaitFactor(1)
	used := func(l *location, limit float64) float64 { return float64(len(after.on(l))*size) / limit }
	ratios := []float64{used(little, 1e6), used(large, 2e6), used(added, 1e6)}
	require.LessOrEqual(t, slices.Max(ratios)-slices.Min(ratios), 0.11, "%v", ratios)
	require.Zero(t, r.job(clean, "rebalance").Progress.Moved, "within the threshold nothing moves")
	r.requireServed()
}
