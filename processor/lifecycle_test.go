package processor

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/queue"
	"github.com/afterbeat/afterbeat/schemas"
)

func TestUnfinishedEntryIsDeliveredAgainThoughLaterOnesFinished(t *testing.T) {
	r := newRig(t, 1)
	r.publish("s", "before", "held", "after")
	first := r.start(Options{Drain: time.Millisecond}, func(ctx context.Context, target schemas.Target) error {
		if target.Key == "held" {
			return until(ctx, nil)
		}
		return nil
	})
	r.await(func() bool { return r.distinct(r.successes) == 2 })
	first.stop()
	require.False(t, r.caughtUp("s"))

	r.start(Options{}, succeed)
	r.awaitCaughtUp("s")
	require.Equal(t, 1, r.count(r.successes, "s/held"))
	require.Equal(t, 1, r.count(r.runs, "s/before"))
}

func TestStopLetsRunningKeysFinishStartsNoOthersAndCommits(t *testing.T) {
	r := newRig(t, 1)
	r.publish("s", "running", "waiting")
	release := make(chan struct{})
	first := r.start(Options{Concurrency: 1, Drain: patience}, func(ctx context.Context, _ schemas.Target) error { return until(ctx, release) })
	r.await(func() bool { return r.distinct(r.runs) == 1 })
	first.cancel()
	close(release)
	first.stop()
	require.Equal(t, 1, r.count(r.successes, "s/running"))
	require.Zero(t, r.count(r.runs, "s/waiting"))
	require.Error(t, first.Ready())

	r.start(Options{}, succeed)
	r.awaitCaughtUp("s")
	require.Equal(t, 1, r.count(r.runs, "s/running"))
	require.Equal(t, 1, r.count(r.runs, "s/waiting"))
}

func TestUnreadyUntilTheTopicExistsAndThenConsumes(t *testing.T) {
	r := newRigWithoutTopics(t, 4)
	w := r.start(Options{}, succeed)
	r.awaitLog("cannot join")
	require.ErrorContains(t, w.Ready(), "backbeat-replication-group-s")
	r.publish("s", "k")
	r.awaitCaughtUp("s")
	require.Equal(t, 1, r.count(r.successes, "s/k"))
	require.NoError(t, w.Ready())
}

func TestWorkersComingAndGoingMidBatchLoseNothingAndNeverShareAKey(t *testing.T) {
	r := newRig(t, 4)
	var busy sync.Map
	var active [3]atomic.Int32
	release := make(chan struct{})
	start := func(i int) worker {
		return r.start(Options{Concurrency: 4, Drain: time.Millisecond}, func(ctx context.Context, target schemas.Target) error {
			_, twice := busy.LoadOrStore(target.Key, true)
			defer busy.Delete(target.Key)
			assert.False(t, twice)
			active[i].Add(1)
			defer active[i].Add(-1)
			return until(ctx, release)
		})
	}
	r.publish("s", numbered("k", 200)...)
	start(0)
	r.await(func() bool { return active[0].Load() == 4 })
	second := start(1)
	r.await(func() bool { return active[0].Load() == 4 && active[1].Load() == 4 })
	second.stop()
	require.Zero(t, active[1].Load())
	start(2)
	r.await(func() bool { return active[2].Load() == 4 })
	close(release)
	r.awaitCaughtUp("s")
	require.Equal(t, 200, r.distinct(r.successes))
	require.Zero(t, r.logged("deliveries are failing"), "cancelled tasks were taken for an outage")
}

func TestMisplacedEntryRunsOnlyWhereItsKeysOwnPartitionIsHeld(t *testing.T) {
	r := newRig(t, 2)
	var claims sync.Map
	run := func(_ context.Context, target schemas.Target) error {
		claims.Store(target.Key, target.Claim.Partition)
		return nil
	}
	// The same record key puts all of them in one partition.
	misplace := func(keys []string) {
		for _, key := range keys {
			require.Nil(t, r.queue.Publish(t.Context(), []queue.Message{
				{Topic: schemas.TopicReplication, Key: []byte("x"), Value: encodeEntry(t, "s", key)},
			}))
		}
		r.awaitCaughtUp("s")
	}
	partitionsOf := func(keys []string) map[any]int {
		found := map[any]int{}
		for _, key := range keys {
			if partition, ran := claims.Load(key); ran {
				found[partition]++
			}
		}
		return found
	}

	r.start(Options{}, run)
	misplace(numbered("alone", 20))
	require.Equal(t, 20, r.distinct(r.successes))
	require.Len(t, partitionsOf(numbered("alone", 20)), 2)

	second := r.start(Options{}, run)
	r.await(func() bool { return second.Ready() == nil })
	misplace(numbered("shared", 20))
	require.Len(t, partitionsOf(numbered("shared", 20)), 1)
	require.Positive(t, r.logged("another worker's partition"))
}

func TestWorkGoesOnAfterTheBrokerRestartsEmpty(t *testing.T) {
	r := newBareRig(t).connectEmbedded(queue.Options{Partitions: 4})
	w := r.start(Options{}, succeed)
	r.publish("s", numbered("before", 40)...)
	r.awaitCaughtUp("s")

	require.NoError(t, r.broker.Close())
	r.startBroker(t.TempDir(), r.broker.Addr())
	r.publish("s", numbered("after", 8)...)
	r.await(func() bool { return r.distinct(r.successes) == 48 })
	r.awaitCaughtUp("s")
	require.NoError(t, w.Ready())
}

func TestStopReturnsWhileTheBrokerIsDown(t *testing.T) {
	r := newBareRig(t).connectEmbedded(queue.Options{Partitions: 1})
	r.publish("s", "k")
	w := r.start(Options{Drain: time.Millisecond}, func(ctx context.Context, _ schemas.Target) error { return until(ctx, nil) })
	r.await(func() bool { return r.distinct(r.runs) == 1 })
	require.NoError(t, r.broker.Close())
	w.stop()
	require.Zero(t, r.distinct(r.successes))
}
