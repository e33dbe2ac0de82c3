package processor

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/afterbeat/afterbeat/internal/queue"
	"github.com/afterbeat/afterbeat/schemas"
)

func TestEntriesFromBeforeTheGroupExistedRunUnderTheirPartitionsClaim(t *testing.T) {
	r := newRig(t, 4)
	r.publish("s", numbered("k", 200)...)
	r.publish("other", "theirs")
	r.start(Options{}, func(_ context.Context, target schemas.Target) error {
		record := &kgo.Record{Key: schemas.RecordKey(target.Bucket, target.Key)}
		partition := kgo.StickyKeyPartitioner(nil).ForTopic("").Partition(record, 4)
		assert.Equal(t, partition, target.Claim.Partition)
		assert.Positive(t, target.Claim.Epoch)
		assert.Equal(t, "photos", target.Bucket)
		return nil
	})
	r.awaitCaughtUp("s")
	require.Equal(t, 200, r.distinct(r.successes))
}

func TestKeysRunInParallelUpToTheLimitAndEachSerially(t *testing.T) {
	r := newRig(t, 4)
	var active atomic.Int32
	var busy sync.Map
	release := make(chan struct{})
	r.start(Options{Concurrency: 4}, func(ctx context.Context, target schemas.Target) error {
		_, twice := busy.LoadOrStore(target.Key, true)
		defer busy.Delete(target.Key)
		assert.False(t, twice)
		assert.LessOrEqual(t, active.Add(1), int32(4))
		defer active.Add(-1)
		return until(ctx, release)
	})
	r.publish("s", numbered("k", 10)...)
	r.await(func() bool { return active.Load() == 4 })
	close(release)
	for range 20 {
		r.publish("s", slices.Repeat(numbered("k", 3), 10)...)
	}
	r.awaitCaughtUp("s")
	require.Equal(t, 10, r.distinct(r.successes))
}

func TestKeyKeepsItsTaskOverFailuresAndFurtherEntriesUntilItIsFinished(t *testing.T) {
	r := newRig(t, 1)
	release := make(chan struct{})
	r.start(Options{}, func(ctx context.Context, target schemas.Target) error {
		switch run := r.count(r.runs, "s/k"); {
		case target.Key != "k":
			return nil
		case run == 1:
			return errors.New("connection reset")
		case run == 2:
			return schemas.Errorf(schemas.Refused, "AccessDenied", "no")
		default:
			return until(ctx, release)
		}
	})
	r.publish("s", "k")
	r.await(func() bool { return r.count(r.runs, "s/k") == 3 })
	r.publish("s", "k", "k", "behind")
	r.await(func() bool { return r.count(r.successes, "s/behind") == 1 })
	close(release)
	r.awaitCaughtUp("s")
	require.Equal(t, 4, r.count(r.runs, "s/k"))
	require.Equal(t, 1, r.count(r.made, "s/k"))

	r.publish("s", "k")
	r.awaitCaughtUp("s")
	require.Equal(t, 2, r.count(r.made, "s/k"))
}

func TestFullWindowTakesNoMoreKeys(t *testing.T) {
	r := newRig(t, 4)
	r.publish("s", numbered("k", 500)...)
	var paused atomic.Bool
	paused.Store(true)
	p := r.build(Options{Concurrency: 4}, func(context.Context, schemas.Target) error {
		if paused.Load() {
			return schemas.Errorf(schemas.Paused, "Paused", "paused")
		}
		return nil
	})
	p.window = 10
	r.launch(p)
	r.await(func() bool { return r.distinct(r.runs) > 5 })
	require.Equal(t, 10, r.distinct(r.made))
	require.False(t, r.caughtUp("s"))

	paused.Store(false)
	r.awaitCaughtUp("s")
	require.Equal(t, 500, r.distinct(r.successes))
	require.Equal(t, 1, r.logged("the site is paused"))
	require.Equal(t, 1, r.logged("the site is resumed"))
}

func TestOutageOfOneSiteDelaysNoOtherAndLeavesTheProcessorReady(t *testing.T) {
	r := newRig(t, 4)
	var down atomic.Bool
	down.Store(true)
	p := r.build(Options{Sites: fixedSites("far", "near"), Concurrency: 8}, func(_ context.Context, target schemas.Target) error {
		if target.Site == "far" && down.Load() {
			return errors.New("connection refused")
		}
		return nil
	})
	p.window = 20
	r.launch(p)
	r.publish("far", numbered("k", 100)...)
	r.publish("near", numbered("k", 100)...)
	r.awaitLog("deliveries are failing")
	r.awaitCaughtUp("near")
	require.Equal(t, 100, r.distinct(r.successes))
	require.False(t, r.caughtUp("far"))
	require.NoError(t, p.Ready())

	down.Store(false)
	r.awaitCaughtUp("far")
	require.Equal(t, 200, r.distinct(r.successes))
	require.Equal(t, 1, r.logged("connection refused"))
	require.Equal(t, 1, r.logged("deliveries work again"))
}

func TestUnusableEntriesBlockNothingAndDoNotFloodTheLog(t *testing.T) {
	r := newRig(t, 1)
	junk := []queue.Message{{Topic: schemas.TopicReplication}, {Topic: schemas.TopicReplication, Value: []byte("\x1b[2J")}}
	require.Nil(t, r.queue.Publish(t.Context(), slices.Repeat(junk, 100)))
	r.publish("s", "k")
	p := r.start(Options{Park: r.queue.Park}, succeed)
	r.awaitCaughtUp("s")
	require.Equal(t, 1, r.distinct(r.successes))
	kept, _ := p.Parked()
	require.EqualValues(t, 200, kept)
	require.Equal(t, skipLogBurst, r.logged("parking an entry"))
	require.Positive(t, r.logged(`\\x1b[2J`))
}

func TestNothingRunsUntilThePartitionsAreClaimed(t *testing.T) {
	r := newRig(t, 4)
	r.failClaims(errors.New("the gateway is away"))
	r.publish("s", "k")
	r.start(Options{}, succeed)
	r.awaitLog("cannot claim")
	require.Zero(t, r.distinct(r.made))
	r.failClaims(nil)
	r.awaitCaughtUp("s")
	require.Equal(t, 1, r.count(r.successes, "s/k"))
}

func TestFencedTaskCancelsTheOthersAndTheKeysRunAgainUnderANewClaim(t *testing.T) {
	r := newRig(t, 1)
	r.publish("s", "slow", "fenced")
	r.start(Options{}, func(ctx context.Context, target schemas.Target) error {
		switch {
		case target.Claim.Epoch > 1:
			return nil
		case target.Key == "slow":
			return until(ctx, nil)
		default:
			return schemas.Errorf(schemas.Fenced, "Fenced", "claimed by another")
		}
	})
	r.awaitCaughtUp("s")
	require.Equal(t, 2, r.distinct(r.successes))
	require.Equal(t, 2, r.count(r.made, "s/fenced"))
}

func TestRunRefusesSenselessOptions(t *testing.T) {
	require.ErrorContains(t, New(Options{Concurrency: -1}).Run(t.Context()), "concurrency (-1)")
}
