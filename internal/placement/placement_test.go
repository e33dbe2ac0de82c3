package placement

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/afterbeat/afterbeat/schemas"
)

func poolOf(placement schemas.Placement, factor int, locations ...Location) Pool {
	pool := Pool{Config: NewConfig("pool"), Locations: locations}
	pool.Placement, pool.Factor = placement, factor
	for i, l := range locations {
		if l.State == "" {
			locations[i].State = schemas.LocationActive
		}
		locations[i].Weight = max(l.Weight, 1)
	}
	return pool
}

func hashed(count, factor int) Pool {
	locations := make([]Location, count)
	for i := range locations {
		locations[i].Name = fmt.Sprint("l", i)
	}
	return poolOf(schemas.PlacementHRW, factor, locations...)
}

func numbered(i int) Blob {
	return Blob{Bucket: "photos", Key: fmt.Sprint("2026/", i, ".jpg"), Size: 1}
}

// Stored copies were placed by this hash. If it changed, every one of them would be misplaced.
func TestHashNeverChanges(t *testing.T) {
	require.Equal(t, []string{"l6", "l9", "l4"}, hashed(10, 3).Owners(numbered(0)))
}

func TestEleventhLocationTakesAnEleventhOfTheCopiesAndNothingElseMoves(t *testing.T) {
	const blobs, factor = 20000, 2
	ten, eleven := hashed(10, factor), hashed(11, factor)
	moved := 0
	for i := range blobs {
		blob := numbered(i)
		blob.On = ten.Owners(blob)
		shift := eleven.Rebalance(blob)
		require.Subset(t, []string{"l10"}, shift.To)
		require.Empty(t, shift.From)
		moved += len(shift.To)
	}
	require.InEpsilon(t, blobs*factor/11, moved, 0.05)
}

func TestShareFollowsWeight(t *testing.T) {
	pool, counts := poolOf(schemas.PlacementHRW, 1, Location{Name: "a"}, Location{Name: "b", Weight: 3}), map[string]int{}
	for i := range 20000 {
		counts[pool.Owners(numbered(i))[0]]++
	}
	require.InEpsilon(t, 15000, counts["b"], 0.02)
}

func TestTargets(t *testing.T) {
	full, half, empty := Location{Name: "full", Capacity: 10, Used: 10}, Location{Name: "half", Capacity: 10, Used: 5}, Location{Name: "empty", Capacity: 100}
	open, lost := Location{Name: "open", Open: true}, Location{Name: "lost", Open: true, Lost: true}
	away := Location{Name: "away", State: schemas.LocationMaintenance}
	for placement, want := range map[schemas.Placement][]string{
		schemas.PlacementPack:   {"half", "empty", "open", "lost"},
		schemas.PlacementSpread: {"empty", "half", "open", "lost"},
	} {
		require.Equal(t, want, names(poolOf(placement, 1, lost, open, away, full, half, empty).Targets(numbered(0))), placement)
	}
}

func TestShortOutageLacksNothingAndALongOneIsReplaced(t *testing.T) {
	pool := poolOf(schemas.PlacementPack, 2, Location{Name: "a"}, Location{Name: "b", Open: true}, Location{Name: "c"})
	blob := Blob{On: []string{"a", "b"}}
	require.Empty(t, pool.Missing(blob))
	pool.Locations[1].Lost = true
	require.Equal(t, []string{"c"}, pool.Missing(blob))
	blob.Imported = []string{"c"}
	require.Empty(t, pool.Missing(blob))
}

func TestSurplusGoesLowestScoreFirst(t *testing.T) {
	pool := poolOf(schemas.PlacementSpread, 1,
		Location{Name: "roomy", Capacity: 10, Used: 1}, Location{Name: "tight", Capacity: 10, Used: 9}, Location{Name: "open", Open: true},
		Location{Name: "draining", State: schemas.LocationDraining}, Location{Name: "lost", Open: true, Lost: true},
		Location{Name: "away", State: schemas.LocationMaintenance})
	require.Equal(t, []string{"draining", "open", "tight"}, pool.Surplus(Blob{On: names(pool.Locations)}, nil))
	require.Equal(t, []string{"roomy"}, pool.Surplus(Blob{On: []string{"roomy", "tight"}, Imported: []string{"tight"}}, nil))
}

func TestHashedSurplusSparesHealthyOwnersAndWhatARebalanceLeft(t *testing.T) {
	pool, blob := hashed(4, 2), numbered(1)
	blob.On = names(pool.rank(blob))
	require.ElementsMatch(t, blob.On[2:], pool.Surplus(blob, nil))
	require.Equal(t, blob.On[3:], pool.Surplus(blob, blob.On[:3]))
	pool.Locations[slices.Index(names(pool.Locations), blob.On[0])].Open = true
	require.Empty(t, pool.Surplus(blob, blob.On), "an owner's short outage removes nothing")
}

func TestSpreadEvensOutToItsThresholdAndPackMovesForward(t *testing.T) {
	settle := func(pool Pool) (used []int64) {
		pool.RebalanceThreshold = 0.11
		for i := range 80 {
			blob := numbered(i)
			blob.On = []string{"b"}
			pool = pool.Shifted(pool.Rebalance(blob), blob.Size)
		}
		return []int64{pool.Locations[0].Used, pool.Locations[1].Used}
	}
	require.Equal(t, []int64{35, 45}, settle(poolOf(schemas.PlacementSpread, 1, Location{Name: "a", Capacity: 100}, Location{Name: "b", Capacity: 100, Used: 80})))
	require.Equal(t, []int64{50, 30}, settle(poolOf(schemas.PlacementPack, 1, Location{Name: "a", Capacity: 50}, Location{Name: "b", Capacity: 100, Used: 80})))
}

func TestNoDecisionLeavesFewerThanTheFactor(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		locations := make([]Location, rapid.IntRange(1, 6).Draw(t, "locations"))
		blob := numbered(rapid.IntRange(0, 99).Draw(t, "key"))
		for i := range locations {
			health := rapid.IntRange(0, 4).Draw(t, "health")
			locations[i] = Location{
				Name: fmt.Sprint(i), Open: health > 2, Lost: health > 3, Capacity: 4, Used: rapid.Int64Range(0, 4).Draw(t, "used"),
				State: rapid.SampledFrom([]schemas.LocationState{"", "", schemas.LocationDraining, schemas.LocationMaintenance}).Draw(t, "state"),
			}
			if rapid.Bool().Draw(t, "holds") {
				blob.On = append(blob.On, locations[i].Name)
			}
		}
		placement := rapid.SampledFrom([]schemas.Placement{schemas.PlacementHRW, schemas.PlacementPack, schemas.PlacementSpread}).Draw(t, "placement")
		pool := poolOf(placement, rapid.IntRange(1, len(locations)).Draw(t, "factor"), locations...)
		without := func(on, gone []string) []string {
			return slices.DeleteFunc(slices.Clone(on), func(name string) bool { return slices.Contains(gone, name) })
		}
		left := without(blob.On, pool.Surplus(blob, nil))
		require.GreaterOrEqual(t, pool.Counted(left), min(pool.Factor, pool.Counted(blob.On)))
		require.GreaterOrEqual(t, pool.Settled(left), min(pool.Factor, pool.Settled(blob.On)))
		if shift := pool.Rebalance(blob); len(shift.From) > 0 {
			require.GreaterOrEqual(t, pool.Settled(append(without(blob.On, shift.From), shift.To...)), pool.Factor)
		}
		healthy := pool
		healthy.Locations = slices.Clone(locations)
		for i := range healthy.Locations {
			healthy.Locations[i].Open, healthy.Locations[i].Lost = false, false
		}
		if placement == schemas.PlacementHRW {
			require.Equal(t, healthy.Owners(blob), pool.Owners(blob), "health never changes the map")
		}
	})
}
