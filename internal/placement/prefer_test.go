package placement

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestPreferenceIsSelfThenZoneThenLatencyWithTheFailedLast(t *testing.T) {
	want := []Proximity{
		{Self: true, Zone: "b", Latency: time.Second},
		{Zone: "a", Latency: 5 * time.Millisecond},
		{Zone: "a", Latency: 9 * time.Millisecond},
		{Zone: "a"},
		{Zone: "b", Latency: time.Millisecond},
		{Latency: 2 * time.Millisecond},
		{Zone: "b"},
		{Self: true, Zone: "a", Latency: 1, Failed: true},
		{Zone: "b", Latency: 1, Failed: true},
	}
	rapid.Check(t, func(t *rapid.T) {
		require.Equal(t, want, Prefer("a", rapid.Permutation(want).Draw(t, "order"), func(p Proximity) Proximity { return p }))
	})
	require.Positive(t, CompareProximity("", Proximity{Latency: 2}, Proximity{Zone: "a", Latency: 1}), "having no zone is no zone in common")
}
