package processor

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

// downBench returns a schedule of 8 slots whose site has just been found down.
func downBench(t *testing.T, keys int) *bench {
	b := newBench(8)
	b.deliverMany("k", keys)
	b.end(schemas.Unavailable, b.startAll()...)
	require.Equal(t, gateDown, b.gate.state)
	return b
}

func TestFailuresWithSuccessesBetweenLeaveTheGateOpen(t *testing.T) {
	b := newBench(outageStreak)
	b.deliverMany("k", 100)
	for range 10 {
		for _, class := range append(slices.Repeat([]schemas.Class{schemas.Unavailable}, outageStreak-1), success) {
			k := b.start(b.now)
			require.NotNil(t, k)
			b.end(class, k)
			require.Equal(t, gateOpen, b.gate.state)
		}
	}
}

func TestSiteThatIsDownGetsOneProbeAtATimeWithBackoff(t *testing.T) {
	b := downBench(t, 100)
	for _, want := range []int64{200, 400, 800, 1600, 3200, 5000, 5000} {
		probe, waited := b.await(t)
		require.Equal(t, want, waited.Milliseconds())
		require.True(t, probe.fresh())
		require.Empty(t, b.startAll())
		b.end(schemas.Unavailable, probe)
	}
}

func TestFirstAnswerReleasesEveryWaitingKeyAtOnce(t *testing.T) {
	for _, answer := range []schemas.Class{success, schemas.Refused} {
		b := downBench(t, 20)
		for range 100 {
			probe, _ := b.await(t)
			b.end(schemas.Unavailable, probe)
		}
		probe, _ := b.await(t)
		b.end(answer, probe)
		released := 0
		for keys := b.startAll(); len(keys) > 0; keys = b.startAll() {
			released += len(keys)
			b.end(success, keys...)
		}
		require.Equal(t, 19, released)
	}
}

func TestLongProbeDoesNotHoldTheSiteShut(t *testing.T) {
	b := downBench(t, 100)
	b.await(t)
	second, waited := b.await(t)
	require.Equal(t, downPatience, waited)
	b.end(success, second)
	require.Greater(t, b.slots.limit, 2)
	require.Len(t, b.startAll(), b.slots.limit-1, "the long probe keeps only its own slot")
}

func TestLateFailuresFromAnOutageDoNotCloseTheGateAgain(t *testing.T) {
	b := newBench(20)
	b.deliverMany("k", 100)
	hanging := b.startAll()
	b.end(schemas.Unavailable, hanging[:outageStreak]...)
	probe, _ := b.await(t)
	b.end(success, probe)
	b.end(schemas.Unavailable, hanging[outageStreak:]...)
	require.Equal(t, gateOpen, b.gate.state)
}

func TestKeysThatAlwaysFailDoNotStarveAHealthyOne(t *testing.T) {
	for name, test := range map[string]struct{ failing, runsBefore int }{
		"after they have failed for long": {failing: 6, runsBefore: 500},
		"behind a long run of them":       {failing: 2000, runsBefore: outageStreak},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(8)
			b.deliverMany("failing", test.failing)
			for range test.runsBefore {
				k, _ := b.await(t)
				b.end(schemas.Unavailable, k)
			}
			b.deliver("healthy")
			k, waited := b.await(t)
			require.Equal(t, "healthy", k.name.key)
			require.LessOrEqual(t, waited, firstBackoff)
		})
	}
}

func TestFailedKeysGetTurnsUnderEndlessFreshLoad(t *testing.T) {
	b := newBench(1)
	b.deliver("unlucky")
	b.end(schemas.Unavailable, b.startAll()...)
	b.deliverMany("fresh", 100)
	b.now = b.now.Add(firstBackoff)
	var order []string
	for range 2 {
		k := b.start(b.now)
		order = append(order, k.name.key)
		b.end(success, k)
	}
	require.Contains(t, strings.Join(order, " "), "unlucky")
}

func TestPausedSiteIsProbedSteadilyAndRunsFromBeforeDoNotResumeIt(t *testing.T) {
	b := newBench(8)
	b.deliverMany("k", 100)
	keys := b.startAll()
	b.end(schemas.Paused, keys[0])
	b.end(success, keys[1:]...)
	for range 20 {
		probe, waited := b.await(t)
		require.Equal(t, pausedProbe, waited)
		require.Empty(t, b.startAll())
		b.end(schemas.Paused, probe)
	}
	probe, _ := b.await(t)
	b.end(success, probe)
	require.Len(t, b.startAll(), 8)
}

func TestRefusalsBackOffOnlyTheirOwnKeys(t *testing.T) {
	b := newBench(8)
	b.deliverMany("k", 16)
	refused := b.startAll()
	b.end(schemas.Refused, refused...)
	others := b.startAll()
	require.Len(t, others, 8)
	b.end(success, others...)
	require.Empty(t, b.startAll())
	b.now = b.now.Add(firstBackoff)
	require.ElementsMatch(t, refused, b.startAll())
}
