package e2e

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func TestPauseSurvivesARestart(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		r.source.Replicate(t, bucket.Rule{Sites: "east,west"})
		r.cli(t, "pause", "east")
		before := r.put(t, "before")
		r.Kill()
		r.restart(t)
		after := r.put(t, "after")
		// Both sites read the same entries, so east has had its chance by the time that west is done.
		r.awaitStatus(t, r.west, schemas.Completed, before, after)
		status := r.siteStatus(t, r.east)
		require.True(t, status.Paused)
		require.EqualValues(t, 2, status.Pending.Count)
		require.Empty(t, r.east.requests(proxy.Match{}))
		require.NoError(t, r.Ready(t.Context()))

		r.cli(t, "resume", "east")
		r.settle(t)
		r.east.requireHolds(t, before, after)
	})
}

func TestPauseWithAResumeTimeSurvivesARestartAndEndsByItself(t *testing.T) {
	r := inProcess(t)
	r.source.Replicate(t, bucket.Rule{Sites: "east,west"})
	later, soon := time.Now().Add(time.Hour).Truncate(time.Second), r.pauseFor(t, r.west, "2s")
	r.cli(t, "pause", "east", "--until", later.Format(time.RFC3339))
	version := r.put(t, "key")
	r.Kill()
	r.restart(t)

	require.NoError(t, r.Wait(t.Context(), "--site", "west"))
	r.west.requireHolds(t, version)
	require.False(t, r.events(t, schemas.TopicStatus)[0].Time.Before(soon), "it was sent before the pause ended")
	west, east := r.siteStatus(t, r.west), r.siteStatus(t, r.east)
	require.False(t, west.Paused)
	require.Zero(t, west.ResumeAt)
	require.True(t, east.Paused)
	require.WithinDuration(t, later, east.ResumeAt, 0)
	require.Empty(t, r.east.requests(proxy.Match{}))

	r.cli(t, "resume", "east")
	r.settle(t)
	r.east.requireHolds(t, version)
}

// pauseFor pauses a site, and returns when that ends.
func (r *rig) pauseFor(t *testing.T, s *site, span string) time.Time {
	t.Helper()
	pause, err := harness.JSON[schemas.Pause](t.Context(), r.Server, "pause", s.name, "--for", span)
	require.NoError(t, err)
	require.NotZero(t, pause.ResumeAt)
	return pause.ResumeAt
}

func TestSIGTERMLetsWritesAndDeliveriesFinish(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		warm := r.warm(t)
		gate := proxy.NewGate()
		r.east.fail(proxy.Match{Kind: proxy.Put}, 1, gate.Hold)
		outgoing := r.put(t, "outgoing")
		await(t, "the delivery is on its way", func() bool { return gate.Arrived() == 1 })
		put := r.beginPut(t, "incoming")

		require.NoError(t, r.Terminate())
		await(t, "the server is no longer ready", func() bool { return r.Ready(t.Context()) != nil })
		gate.Open()
		incoming := put.finish(t)
		require.NoError(t, r.AwaitExit())

		r.restart(t)
		r.settle(t)
		r.east.requireHolds(t, warm, outgoing, incoming)
		// A delivery that had been cut off would have been looked for after the restart.
		require.Equal(t, map[proxy.Kind]int{proxy.Put: 1}, r.east.requests(proxy.Match{Prefix: "outgoing"}))
	})
}
