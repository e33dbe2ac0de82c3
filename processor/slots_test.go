package processor

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

// site says how the nth of so many runs at once ends, and how long they take.
type site func(n, atOnce int) (schemas.Class, time.Duration)

// settle runs a long backlog in waves, and returns the least and the most runs of the later waves that were no probes.
func settle(b *bench, answer site) (least, most int) {
	least = windowKeys
	for wave := range 300 {
		b.deliverMany(b.now.String(), 2*mostSlots-len(b.freshLine))
		probing, started := b.gate.state != gateOpen, b.startAll()
		_, took := answer(0, len(started))
		b.now = b.now.Add(took)
		for n, k := range started {
			class, _ := answer(n, len(started))
			b.finish(k, class, b.now)
		}
		if wave >= 250 && !probing {
			least, most = min(least, len(started)), max(most, len(started))
		}
	}
	return least, most
}

func distant(int, int) (schemas.Class, time.Duration) { return success, time.Second }

func TestSlotsGrowForADistantSiteButNotPastASetNumber(t *testing.T) {
	least, most := settle(newBench(0), distant)
	require.Equal(t, [2]int{mostSlots, mostSlots}, [2]int{least, most})
	least, most = settle(newBench(10), distant)
	require.Equal(t, [2]int{10, 10}, [2]int{least, most})
}

func TestSlotsStayNearTheUsualOnAFullLink(t *testing.T) {
	least, most := settle(newBench(0), func(_, atOnce int) (schemas.Class, time.Duration) {
		return success, time.Duration(atOnce) * time.Second
	})
	require.Equal(t, usualSlots, least)
	require.LessOrEqual(t, most, usualSlots*3/2)
}

func TestSlotsFallToWhatASiteTakesAndReturn(t *testing.T) {
	b := newBench(0)
	least, most := settle(b, func(n, _ int) (schemas.Class, time.Duration) {
		if n >= 16 {
			return schemas.Unavailable, time.Second
		}
		return success, time.Second
	})
	require.GreaterOrEqual(t, least, 8)
	require.LessOrEqual(t, most, 24)
	least, _ = settle(b, distant)
	require.Equal(t, mostSlots, least)
}

func TestRareOutagesCostNoSlots(t *testing.T) {
	runs := 0
	least, _ := settle(newBench(0), func(int, int) (schemas.Class, time.Duration) {
		if runs++; runs%100 == 0 {
			return schemas.Unavailable, time.Second
		}
		return success, time.Second
	})
	require.Equal(t, mostSlots, least)
}

func TestLongRunsDoNotKeepALoweredLimit(t *testing.T) {
	b := newBench(0)
	b.deliverMany("k", 1000)
	for range 50 {
		b.end(schemas.Unavailable, b.start(b.now), b.start(b.now), b.start(b.now))
		b.end(success, b.start(b.now))
	}
	require.Less(t, len(b.startAll()), usualSlots/4)
	for range 100 {
		b.now = b.now.Add(roundPatience)
		b.startAll()
	}
	require.Equal(t, usualSlots, b.running)
}
