package placement

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/afterbeat/afterbeat/schemas"
)

// zonedPool draws a pool whose locations all have room, and a blob on some of them.
func zonedPool(t *rapid.T, troubled bool) (Pool, Blob) {
	locations := make([]Location, rapid.IntRange(1, 8).Draw(t, "locations"))
	blob := numbered(rapid.IntRange(0, 999).Draw(t, "key"))
	for i := range locations {
		l := Location{Name: fmt.Sprint(i), Zone: rapid.SampledFrom([]string{"a", "a", "b", "c", ""}).Draw(t, "zone"), Capacity: 10, Used: rapid.Int64Range(0, 9).Draw(t, "used")}
		if troubled {
			health := rapid.IntRange(0, 4).Draw(t, "health")
			l.Open, l.Lost = health > 2, health > 3
			l.State = rapid.SampledFrom([]schemas.LocationState{"", "", "", schemas.LocationDraining}).Draw(t, "state")
		}
		if locations[i] = l; rapid.Bool().Draw(t, "holds") {
			blob.On = append(blob.On, l.Name)
		}
	}
	placement := rapid.SampledFrom([]schemas.Placement{schemas.PlacementHRW, schemas.PlacementPack, schemas.PlacementSpread}).Draw(t, "placement")
	return poolOf(placement, rapid.IntRange(1, len(locations)).Draw(t, "factor"), locations...), blob
}

// zonesOf counts the zones of the named locations that pass a test.
func zonesOf(pool Pool, on []string, counts func(Location) bool) int {
	zones := map[string]bool{}
	for _, name := range on {
		if l := pool.Location(name); counts(l) && l.Zone == "" {
			zones["only "+name] = true
		} else if counts(l) {
			zones[l.Zone] = true
		}
	}
	return len(zones)
}

func counted(l Location) bool { return !l.Lost }
func settled(l Location) bool { return !l.Lost && l.Active() }
func healthy(l Location) bool { return !l.Open && l.Active() }

func minus(on, gone []string) []string {
	return slices.DeleteFunc(slices.Clone(on), func(name string) bool { return slices.Contains(gone, name) })
}

func TestWriteReachesAsManyHealthyZonesAsItHasCopies(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		pool, blob := zonedPool(t, true)
		blob.On = nil
		targets, zones := names(pool.Targets(blob)), zonesOf(pool, names(pool.Locations), healthy)
		for quorum := range len(targets) + 1 {
			require.Equal(t, min(quorum, zones), zonesOf(pool, targets[:quorum], healthy))
		}
	})
}

func TestWriteAndItsFurtherCopiesLandOnTheOwners(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		pool, blob := zonedPool(t, false)
		blob.On = nil
		owners := pool.Owners(blob)
		blob.On = names(first(pool.Targets(blob), rapid.IntRange(1, pool.Factor).Draw(t, "quorum")))
		require.ElementsMatch(t, owners, append(blob.On, pool.Missing(blob)...))
	})
}

func TestReplacementsGoToTheZonesThatLackACopy(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		pool, blob := zonedPool(t, true)
		missing := pool.Missing(blob)
		reachable := zonesOf(pool, slices.Concat(blob.On, names(where(pool.Locations, healthy))), settled)
		require.GreaterOrEqual(t, zonesOf(pool, slices.Concat(blob.On, missing), settled), min(zonesOf(pool, blob.On, settled)+len(missing), reachable))
	})
}

func TestRebalanceEndsInAsManyZonesAsThereAre(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		pool, blob := zonedPool(t, false)
		want := min(pool.Factor, zonesOf(pool, names(pool.Locations), counted))
		require.Equal(t, want, zonesOf(pool, pool.Owners(blob), counted))
		require.Equal(t, len(blob.On) >= pool.Factor && zonesOf(pool, blob.On, counted) < want, pool.Narrow(blob.On))
		for range 3 {
			shift := pool.Rebalance(blob)
			blob.On, pool = append(minus(blob.On, shift.From), shift.To...), pool.Shifted(shift, blob.Size)
			require.GreaterOrEqual(t, zonesOf(pool, blob.On, counted), want)
		}
	})
}

func TestSurplusNeverNarrowsTheSpread(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		troubled := rapid.Bool().Draw(t, "troubled")
		pool, blob := zonedPool(t, troubled)
		left := minus(blob.On, pool.Surplus(blob, nil))
		for _, counts := range []func(Location) bool{counted, settled} {
			require.GreaterOrEqual(t, zonesOf(pool, left, counts), min(pool.Factor, zonesOf(pool, blob.On, counts)))
		}
		if !troubled && pool.Placement != schemas.PlacementHRW {
			require.Len(t, left, min(pool.Factor, len(blob.On)), "and yet all the surplus goes")
		}
	})
}

func TestZoneThatAllShareOrEachHasAloneChangesNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		pool, blob := zonedPool(t, true)
		decisions := func(zone func(Location) string) string {
			for i, l := range pool.Locations {
				pool.Locations[i].Zone = zone(l)
			}
			return fmt.Sprint(names(pool.Targets(blob)), pool.Owners(blob), pool.Missing(blob), pool.Surplus(blob, nil), pool.Rebalance(blob))
		}
		want := decisions(func(Location) string { return "" })
		require.Equal(t, want, decisions(func(Location) string { return "all" }))
		require.Equal(t, want, decisions(func(l Location) string { return l.Name }))
	})
}
