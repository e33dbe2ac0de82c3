package populator

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/internal/queue"
	"github.com/afterbeat/afterbeat/internal/queue/broker"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const patience = time.Minute

// faultyQueue is the real broker, behind faults that a test switches on.
type faultyQueue struct {
	*queue.Client
	down, passed atomic.Bool
	asked        atomic.Int32
}

func (q *faultyQueue) Publish(ctx context.Context, messages []queue.Message) []error {
	if q.down.Load() {
		return slices.Repeat([]error{errors.New("not enough replicas")}, len(messages))
	}
	return q.Client.Publish(ctx, messages)
}

func (q *faultyQueue) Passed(context.Context, string, queue.Mark) (bool, error) {
	q.asked.Add(1)
	return q.passed.Swap(false), nil
}

type rig struct {
	t      *testing.T
	store  *metadata.Store
	queue  *faultyQueue
	reader *kgo.Client
	ahead  atomic.Int64
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t}
	var err error
	r.store, err = metadata.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "metadata.db"), func() time.Time {
		return time.Now().Add(time.Duration(r.ahead.Load()))
	})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, r.store.Close()) })
	require.NoError(t, r.store.CreateBucket(t.Context(), "photos", "default"))
	require.NoError(t, r.store.EditBucket(t.Context(), "photos", nil, func(b *metadata.Bucket) error {
		b.Versioning = metadata.VersioningEnabled
		b.Replication = &metadata.Replication{Rules: []metadata.Rule{{Enabled: true, Destinations: []metadata.Destination{{Site: "offsite"}}}}}
		return nil
	}))
	kafka, err := broker.Start(t.TempDir(), "127.0.0.1:0", zerolog.Nop())
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, kafka.Close()) })
	r.queue = &faultyQueue{Client: queue.New(queue.Options{Brokers: []string{kafka.Addr()}, Partitions: 1, Log: zerolog.Nop()})}
	t.Cleanup(r.queue.Close)
	require.NoError(t, r.queue.EnsureTopics(t.Context()))
	r.reader, err = kgo.NewClient(kgo.SeedBrokers(kafka.Addr()), kgo.ConsumeTopics("backbeat-replication"))
	require.NoError(t, err)
	t.Cleanup(r.reader.Close)
	return r
}

// start runs a populator until stop is called.
func (r *rig) start() (p *Populator, stop func()) {
	p = New(Options{Metadata: r.store, Queue: r.queue, SweepInterval: 5 * time.Millisecond, Log: zerolog.Nop()})
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { p.Run(ctx) })
	stop = func() {
		cancel()
		running.Wait()
	}
	r.t.Cleanup(stop)
	return p, stop
}

// putAhead writes keys that are owed from an hour hence, so that no sweep repeats their entries.
func (r *rig) putAhead(keys ...string) {
	r.ahead.Add(int64(time.Hour))
	defer r.ahead.Add(-int64(time.Hour))
	r.put(keys...)
}

func (r *rig) put(keys ...string) {
	for _, key := range keys {
		_, err := r.store.Put(r.t.Context(), metadata.Write{Bucket: "photos", Key: key})
		require.NoError(r.t, err)
	}
}

// requireNext reads the next entries from the topic.
func (r *rig) requireNext(keys ...string) {
	ctx, cancel := context.WithTimeout(r.t.Context(), patience)
	defer cancel()
	for _, key := range keys {
		fetches := r.reader.PollRecords(ctx, 1)
		require.NoError(r.t, fetches.Err())
		var entry schemas.Entry
		require.NoError(r.t, json.Unmarshal(fetches.Records()[0].Value, &entry))
		require.Equal(r.t, schemas.NewEntry("offsite", "photos", key), entry)
	}
}

func (r *rig) unpublished() [2]int64 {
	waiting, parked, err := r.store.Unpublished(r.t.Context())
	require.NoError(r.t, err)
	return [2]int64{waiting, parked}
}

func (r *rig) await(condition func() bool) {
	require.Eventually(r.t, condition, patience, time.Millisecond)
}

func TestWhatCommittedBeforeTheStartOrTheStopIsPublished(t *testing.T) {
	r := newRig(t)
	r.putAhead("a", "b")
	_, stop := r.start()
	r.requireNext("a", "b")
	r.put("c")
	stop()
	require.Zero(t, r.unpublished())
	r.requireNext("c")
}

func TestRowStaysUntilTheBrokerAcknowledges(t *testing.T) {
	r := newRig(t)
	r.queue.down.Store(true)
	p, _ := r.start()
	r.put("a")
	r.await(func() bool { return p.Ready() != nil })
	require.Equal(t, [2]int64{1, 0}, r.unpublished())

	r.queue.down.Store(false)
	r.requireNext("a")
	r.await(func() bool { return p.Ready() == nil && r.unpublished() == [2]int64{} })
}

func TestOversizeMessageIsParkedAndItsBatchMatesAreSent(t *testing.T) {
	r := newRig(t)
	r.putAhead("a", strings.Repeat("x", 600_000), "b")
	r.start()
	r.requireNext("a", "b")
	r.await(func() bool { return r.unpublished() == [2]int64{0, 1} })
}

// awaitTicks waits until the sweeper has asked a few more times whether its mark was passed.
func (r *rig) awaitTicks() {
	from := r.queue.asked.Load()
	r.await(func() bool { return r.queue.asked.Load() > from+3 })
}

func TestLostEntryIsPublishedAgainButABacklogIsNot(t *testing.T) {
	r := newRig(t)
	r.put("lost")
	changes, err := r.store.Changes(t.Context(), 1)
	require.NoError(t, err)
	require.NoError(t, r.store.Published(t.Context(), []int64{changes[0].ID}, nil))
	r.start()
	r.requireNext("lost")

	r.awaitTicks()
	r.ahead.Add(int64(time.Second))
	r.put("later")
	r.requireNext("later") // and no "lost" in between, while the processors have not passed the mark

	r.queue.passed.Store(true)
	r.requireNext("lost") // and no "later", which came after the mark
	r.awaitTicks()
	r.ahead.Add(int64(maxPatience))
	r.requireNext("lost", "later")
}

func TestWorkThatStaysOwedKeepsNoneBehindItFromBeingSwept(t *testing.T) {
	const page = 500
	r := newRig(t)
	var writes errgroup.Group
	for i := range page {
		writes.Go(func() error {
			_, err := r.store.Put(t.Context(), metadata.Write{Bucket: "photos", Key: fmt.Sprint("stuck", i)})
			return err
		})
	}
	require.NoError(t, writes.Wait())
	r.ahead.Add(int64(time.Second))
	r.put("behind")

	s := &sweeper{Options: Options{Metadata: r.store, Queue: r.queue}, name: "offsite", group: "offsite", owed: owedKeys(r.store), limit: page}
	defer s.endWalk()
	sweep := func(published int64) {
		r.queue.passed.Store(true)
		require.NoError(t, s.tick(t.Context()))
		require.Equal(t, queue.Mark{published}, s.mark)
	}
	sweep(page)
	for range page {
		require.NoError(t, r.reader.PollRecords(t.Context(), 1).Err())
	}
	sweep(page + 1)
	r.requireNext("behind")
	sweep(2*page + 1) // and from the oldest again
}
