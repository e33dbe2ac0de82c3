package processor

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/queue"
	"github.com/afterbeat/afterbeat/internal/queue/broker"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/tasks"
	"github.com/afterbeat/afterbeat/test/transcript"
)

const (
	patience = time.Minute
	poll     = 5 * time.Millisecond
)

// rig is a broker, and a record of what the processors on it did.
type rig struct {
	// Routes is nil: the tasks here are scripted, and the processor itself calls only Claim.
	tasks.Routes
	t      *testing.T
	broker *broker.Broker
	queue  *queue.Client

	mu        sync.Mutex
	log       transcript.Transcript
	claimErr  error
	epochs    map[string]int64
	made      map[string]int
	runs      map[string]int
	successes map[string]int
}

func newRig(t *testing.T, partitions int) *rig {
	r := newRigWithoutTopics(t, partitions)
	require.NoError(t, r.queue.EnsureTopics(t.Context()))
	return r
}

func newBareRig(t *testing.T) *rig {
	t.Parallel()
	return &rig{t: t, epochs: map[string]int64{}, made: map[string]int{}, runs: map[string]int{}, successes: map[string]int{}}
}

func (r *rig) connect(options queue.Options) *rig {
	options.Log = zerolog.New(&r.log)
	r.queue = queue.New(options)
	r.t.Cleanup(r.queue.Close)
	return r
}

func (r *rig) connectEmbedded(options queue.Options) *rig {
	r.startBroker(r.t.TempDir(), "127.0.0.1:0")
	options.Brokers = []string{r.broker.Addr()}
	return r.connect(options)
}

func (r *rig) startBroker(dir, address string) {
	started, err := broker.Start(dir, address, zerolog.Nop())
	require.NoError(r.t, err)
	r.broker = started
	r.t.Cleanup(func() { require.NoError(r.t, started.Close()) })
}

func (r *rig) Claim(_ context.Context, site string, partition int) (schemas.Claim, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.claimErr != nil {
		return schemas.Claim{}, r.claimErr
	}
	r.epochs[fmt.Sprint(site, "/", partition)]++
	return schemas.Claim{Partition: partition, Epoch: r.epochs[fmt.Sprint(site, "/", partition)]}, nil
}

func (r *rig) failClaims(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.claimErr = err
}

func (r *rig) logged(phrase string) int { return r.log.Count(phrase) }

// script is what a task does.
type script func(ctx context.Context, target schemas.Target) error

func succeed(context.Context, schemas.Target) error { return nil }

type taskFunc func(context.Context) error

func (f taskFunc) Run(ctx context.Context) error { return f(ctx) }

// worker is a running processor. Its stop returns when Run has.
type worker struct {
	*Processor
	cancel context.CancelFunc
	stop   func()
}

// start runs a processor, for site "s" unless the options name others.
func (r *rig) start(options Options, run script) worker { return r.launch(r.build(options, run)) }

func (r *rig) build(options Options, run script) *Processor {
	options.Queue, options.Routes, options.Log = Kafka(r.queue), r, zerolog.New(&r.log)
	if options.Sites == nil {
		options.Sites = fixedSites("s")
	}
	p := New(options)
	p.newTask = func(target schemas.Target) task {
		name := target.Site + "/" + target.Key
		r.note(r.made, name)
		return taskFunc(func(ctx context.Context) error {
			r.note(r.runs, name)
			err := run(ctx, target)
			if err == nil {
				r.note(r.successes, name)
			}
			return err
		})
	}
	return p
}

func (r *rig) launch(p *Processor) worker {
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- p.Run(ctx) }()
	stop := sync.OnceFunc(func() {
		cancel()
		require.NoError(r.t, <-ended)
	})
	r.t.Cleanup(stop)
	return worker{Processor: p, cancel: cancel, stop: stop}
}

func (r *rig) note(counts map[string]int, name string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	counts[name]++
}

func (r *rig) count(counts map[string]int, name string) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return counts[name]
}

func (r *rig) distinct(counts map[string]int) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(counts)
}

func (r *rig) publish(site string, keys ...string) {
	messages := make([]queue.Message, len(keys))
	for i, key := range keys {
		messages[i] = queue.Message{Topic: schemas.TopicReplication, Key: schemas.RecordKey("photos", key), Value: encodeEntry(r.t, site, key)}
	}
	require.Nil(r.t, r.queue.Publish(r.t.Context(), messages))
}

// caughtUp reports whether the site's group has committed every entry.
func (r *rig) caughtUp(site string) bool {
	mark, err := r.queue.Mark(r.t.Context())
	if err != nil {
		return false
	}
	passed, err := r.queue.Passed(r.t.Context(), site, mark)
	return err == nil && passed
}

func (r *rig) await(condition func() bool) {
	r.t.Helper()
	require.Eventually(r.t, condition, patience, poll)
}

func (r *rig) awaitCaughtUp(site string) {
	r.t.Helper()
	require.Eventually(r.t, func() bool { return r.caughtUp(site) }, patience, 10*poll)
}

func (r *rig) awaitLog(phrase string) {
	r.t.Helper()
	r.await(func() bool { return r.logged(phrase) > 0 })
}

func numbered(prefix string, count int) []string {
	keys := make([]string, count)
	for i := range keys {
		keys[i] = fmt.Sprint(prefix, i)
	}
	return keys
}

// until blocks a task until the signal, or until the task is cancelled.
func until(ctx context.Context, signal <-chan struct{}) error {
	select {
	case <-signal:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func fixedSites(names ...string) func(context.Context) ([]string, error) {
	return func(context.Context) ([]string, error) { return names, nil }
}
