package pools

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

func TestLocationInMaintenanceIsLeftAloneAndGetsItsShareBack(t *testing.T) {
	r := begin(t, "factor: 2, dontCleanupTime: 0s", disks(t, 3)...)
	r.seed("key-", 12)
	before, away := r.awaitFactor(2), r.locations[0]
	require.NotEmpty(t, before.on(away))

	r.run(clean, "location", "maintenance", away.name)
	r.awaitRebalance()
	require.Equal(t, schemas.LocationMaintenance, r.statusOf(t, away.name).State)
	r.seed("new-", 8)
	r.eventually(func(c *assert.CollectT) { r.census(c).without(away).requireFactor(c, 2) })
	require.Zero(t, r.job(clean, "cleanup").Progress.Removed)
	require.Zero(t, r.job(clean, "cleanup", "--excess").Progress.Removed)
	require.Equal(t, before.on(away), r.census(t).on(away))

	r.run(clean, "location", "activate", away.name)
	r.awaitRebalance()
	r.job(clean, "cleanup")
	after := r.awaitFactor(2)
	require.Equal(t, before, after.under("key-"))
	require.NotEmpty(t, after.under("new-").on(away))
	r.requireServed()
}

func TestLocationCanLeaveTheConfigOnlyOnceItIsDrained(t *testing.T) {
	const settings = "factor: 1"
	all := disks(t, 3)
	r, staying, leaving := begin(t, settings, all...), all[:2], all[2]
	r.seed("key-", 12)
	require.NotEmpty(t, r.census(t).on(leaving))

	require.NoError(t, r.server.Stop())
	require.NoError(t, r.server.Configure(configOf(r.pool, settings, staying)))
	require.Contains(t, r.run(badConfig, "up").Stderr, leaving.name)

	r.reconfigure(settings, all...)
	require.False(t, r.statusOf(t, leaving.name).SafeToRemove)
	drained := r.run(clean, "location", "drain", leaving.name)
	require.Contains(t, drained.Stdout, "safe to remove")
	require.True(t, r.statusOf(t, leaving.name).SafeToRemove)
	r.census(t).without(leaving).requireFactor(t, 1)

	require.NoError(t, r.server.Stop())
	require.NoError(t, os.RemoveAll(leaving.folder))
	r.reconfigure(settings, staying...)
	r.requireServed()
	r.seed("new-", 4)
	r.awaitFactor(1)
	r.eventually(func(c *assert.CollectT) { require.Len(c, r.status(c).Locations, len(staying)) })
}
