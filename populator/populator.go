// Package populator owns the way from the metadata to Kafka: it publishes the change log, and
// publishes again the keys and moves whose entries were lost.
package populator

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/internal/queue"
	"github.com/afterbeat/afterbeat/metadata"
)

const (
	// batchSize is how many rows one round publishes.
	batchSize = 1000
	// pollInterval is the fallback for commits that did not wake us.
	pollInterval = time.Second
	minBackoff   = 100 * time.Millisecond
	maxBackoff   = 3 * time.Second
	// drainTime is how long the last rows get at shutdown. Any that are left wait for the next start.
	drainTime = 3 * time.Second
)

// Queue is the Kafka cluster. *queue.Client implements it, and documents the methods.
type Queue interface {
	Publish(ctx context.Context, messages []queue.Message) []error
	Mark(ctx context.Context) (queue.Mark, error)
	Passed(ctx context.Context, target string, mark queue.Mark) (bool, error)
}

// Options configures a Populator.
type Options struct {
	Metadata *metadata.Store
	Queue    Queue
	// SweepInterval is how often the sweeper looks for lost entries. The default is 3 s.
	SweepInterval time.Duration
	Log           zerolog.Logger
}

// Populator publishes one metadata store's changes.
type Populator struct {
	options   Options
	failure   atomic.Pointer[error]
	leading   atomic.Bool
	published atomic.Int64
}

// New returns a Populator.
func New(options Options) *Populator {
	if options.SweepInterval == 0 {
		options.SweepInterval = 3 * time.Second
	}
	return &Populator{options: options}
}

// Ready returns why the latest round failed, or nil. A standby has no rounds.
func (p *Populator) Ready() error {
	if err := p.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Leading reports whether this is the populator that publishes. The others stand by.
func (p *Populator) Leading() bool { return p.leading.Load() }

// Published returns how many rows of the change log this populator has published.
func (p *Populator) Published() int64 { return p.published.Load() }

// Run publishes whenever no other populator does, until ctx ends, and then what is left, briefly.
// It rides out every failure.
func (p *Populator) Run(ctx context.Context) {
	for failing := false; ; {
		err := p.options.Metadata.Lead(ctx, metadata.RolePopulator, func(ctx context.Context) {
			failing = false
			p.lead(ctx)
		})
		if ctx.Err() != nil {
			return
		}
		if !failing {
			p.options.Log.Warn().Err(err).Msg("standing by until the metadata answers")
		}
		failing = true
		if periodic.Sleep(ctx, pollInterval) != nil {
			return
		}
	}
}

func (p *Populator) lead(ctx context.Context) {
	p.options.Log.Debug().Msg("this populator now publishes")
	p.leading.Store(true)
	defer p.leading.Store(false)
	defer p.failure.Store(nil)
	var sweeping sync.WaitGroup
	defer sweeping.Wait()
	sweeping.Go(func() { sweepTargets(ctx, p.options) })
	if err := p.options.Metadata.Unpark(ctx); err != nil && ctx.Err() == nil {
		p.options.Log.Error().Err(err).Msg("could not return parked messages to the change log")
	}

	// At a shutdown, a round that has begun may finish, so that its rows are not published twice. One
	// that has lost the lead stops at once, or its messages could overtake its successor's.
	rounds, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() {
		if errors.Is(context.Cause(ctx), metadata.ErrLeadLost) {
			cancel()
		}
		time.AfterFunc(drainTime, cancel)
	})()

	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	for backoff := minBackoff; ; {
		if errors.Is(context.Cause(ctx), metadata.ErrLeadLost) {
			return
		}
		stopping := ctx.Err() != nil
		count, err := p.publish(rounds)
		p.report(err)
		switch {
		case stopping && (err != nil || count < batchSize):
			return
		case err != nil:
			_ = periodic.Sleep(ctx, backoff/2+rand.N(backoff/2)) // the loop sees to the end of ctx
			backoff = min(2*backoff, maxBackoff)
			continue
		case count < batchSize:
			select {
			case <-p.options.Metadata.Changed():
			case <-poll.C:
			case <-ctx.Done():
			}
		}
		backoff = minBackoff
	}
}

// publish sends the oldest rows, and deletes exactly those that the broker acknowledged. A crash in
// between sends them again, so messages arrive at least once.
func (p *Populator) publish(ctx context.Context) (int, error) {
	changes, err := p.options.Metadata.Changes(ctx, batchSize)
	if err != nil {
		return 0, fmt.Errorf("read the change log: %w", err)
	}
	if len(changes) == 0 {
		return 0, nil
	}
	outcomes := p.options.Queue.Publish(ctx, messages(changes))
	var published, rejected []int64
	var failure error
	for i, change := range changes {
		switch {
		case outcomes == nil || outcomes[i] == nil:
			published = append(published, change.ID)
		case errors.Is(outcomes[i], queue.ErrRejected):
			p.options.Log.Error().Err(outcomes[i]).Str("topic", string(change.Topic)).Bytes("key", change.Key).Msg("parked a message until the next start")
			rejected = append(rejected, change.ID)
		case failure == nil:
			failure = fmt.Errorf("publish to Kafka: %w", outcomes[i])
		}
	}
	if len(published)+len(rejected) > 0 {
		if err := p.options.Metadata.Published(ctx, published, rejected); err != nil {
			return 0, fmt.Errorf("trim the change log: %w", err)
		}
	}
	p.published.Add(int64(len(published)))
	return len(changes), failure
}

func messages(changes []metadata.Change) []queue.Message {
	batch := make([]queue.Message, len(changes))
	for i, change := range changes {
		batch[i] = queue.Message{Topic: change.Topic, Key: change.Key, Value: change.Value}
	}
	return batch
}

// report keeps the outcome of a round, and logs when it differs from the last.
func (p *Populator) report(err error) {
	switch {
	case err != nil && p.failure.Swap(&err) == nil:
		p.options.Log.Warn().Err(err).Msg("changes are not being published; they wait in the change log")
	case err == nil && p.failure.Swap(nil) != nil:
		p.options.Log.Info().Msg("changes are being published again")
	}
}
