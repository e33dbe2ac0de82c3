package pools_test

import (
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/schemas"
)

func packed(factor, quorum int) func(*placement.Config) {
	return func(c *placement.Config) {
		c.Placement, c.Factor, c.WriteQuorum = schemas.PlacementPack, factor, quorum
	}
}

func (r *rig) status() schemas.PoolStatus {
	statuses, err := r.Blobs.Status(r.t.Context())
	require.NoError(r.t, err)
	return statuses[0]
}

// trip lets a location's breaker open.
func (r *rig) trip(fault func(location, call string) bool) {
	r.inject(fault)
	for range 4 {
		r.pass(time.Second)
	}
}

func TestReadOnlyLocationIsDrained(t *testing.T) {
	t.Parallel()
	r := newRig(t, 2, packed(1, 1))
	require.NoError(t, r.put("sole", "on the first"))
	r.inject(func(location, call string) bool { return location == "disk0" && (call == "write" || call == "remove") })
	require.NoError(t, r.put("other", "goes round"))
	r.trip(*r.fault.Load())
	require.Equal(t, schemas.HealthDown, r.status().Locations[0].Health)
	r.setState("disk0", schemas.LocationDraining)
	r.idle()
	require.Len(t, r.disks[1].contents(t), 2)
	require.True(t, r.status().Locations[0].SafeToRemove)
}

func TestDrainedLocationIsNotSafeToRemoveWhileItHasTheOnlyCopyInReach(t *testing.T) {
	t.Parallel()
	r := newRig(t, 2, func(c *placement.Config) { c.Factor, c.WriteQuorum = 1, 1 })
	r.setState("disk1", schemas.LocationMaintenance)
	require.NoError(t, r.put("k", "body"))
	r.setState("disk1", schemas.LocationActive)
	r.setState("disk0", schemas.LocationDraining)
	require.False(t, r.status().Locations[0].SafeToRemove)
	r.run(schemas.JobSpec{Kind: schemas.JobRebalance})
	require.True(t, r.status().Locations[0].SafeToRemove)
	r.trip(func(location, _ string) bool { return location == "disk1" })
	require.False(t, r.status().Locations[0].SafeToRemove)
}

func TestLocationThatIsEmptiedStopsCountingAndIsFilledAgain(t *testing.T) {
	t.Parallel()
	r := newRig(t, 2, packed(2, 2))
	require.NoError(t, r.put("k", "body"))
	for name := range r.disks[0].written.Range {
		require.NoError(t, r.disks[0].Store.Remove(t.Context(), name.(string)))
	}
	r.pass(time.Minute)
	require.EqualValues(t, 1, r.status().Under.Count)
	require.GreaterOrEqual(t, r.status().OldestUnderSeconds, 60.0)
	r.run(schemas.JobSpec{Kind: schemas.JobHeal})
	require.Equal(t, map[string]int{"body": 2}, r.onDisks())
}

func TestForceKeepsACopyWhileAnOwnerHasNone(t *testing.T) {
	t.Parallel()
	r := newRig(t, 3, packed(2, 3))
	require.NoError(t, r.put("k", "body"))
	for name := range r.disks[0].contents(t) {
		require.NoError(t, r.disks[0].Store.Remove(t.Context(), name))
	}
	require.EqualValues(t, 1, r.run(schemas.JobSpec{Kind: schemas.JobCleanup, Force: true}).Progress.Remaining)
	require.Len(t, r.disks[2].contents(t), 1)
}

func TestCopyThatWaitsForALocationThatIsDownGoesElsewhere(t *testing.T) {
	t.Parallel()
	r := newRig(t, 3, packed(2, 1))
	r.inject(func(location, _ string) bool { return location == "disk1" })
	require.NoError(t, r.put("k", "body"))
	var keeper sync.WaitGroup
	t.Cleanup(keeper.Wait)
	keeper.Go(func() { r.Keep(t.Context()) })
	require.Eventually(t, func() bool { return len(r.disks[2].contents(t)) == 1 }, patience, 10*time.Millisecond)
}
