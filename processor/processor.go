// Package processor owns the way from Kafka to the tasks: a consumer group for each target, which is a
// site or a location, one run at a time for each key or blob, the offsets that may be committed, and backoff.
package processor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/queue"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/tasks"
)

const (
	defaultAttempts = 3
	defaultDrain    = 10 * time.Second
	// windowKeys is how many unfinished keys a target holds before it stops fetching.
	windowKeys = 4096
	// listInterval is how often the sites are asked for, and listRetry how soon after a failure.
	listInterval = 3 * time.Second
	listRetry    = 250 * time.Millisecond
	// locationsInterval is shorter, since a node is admitted while serving, and a gateway lists them from memory.
	locationsInterval = time.Second
)

// Options configures a Processor.
type Options struct {
	Queue  Queue
	Routes tasks.Routes
	// Sites returns the sites to work for. It is asked again every few seconds, and its error makes
	// the processor unready.
	Sites func(context.Context) ([]string, error)
	// Copies names the locations to work for, and runs their moves. It may be nil.
	Copies tasks.CopyRoutes
	// Park is queue.Client.Park. Without it, entries that cannot be used are dropped.
	Park func(context.Context, []queue.Message) []error
	// Resumed receives the sites that have just been resumed, which spares a wait. It may be nil.
	Resumed <-chan string
	// Concurrency is the most keys that run at once for each site, and blobs for each location. The default adapts to each.
	Concurrency int
	// Attempts is how often a version is refused before it is FAILED. The default is 3.
	Attempts int
	// Drain is how long running keys get to finish when Run's context ends. The default is 10 s.
	Drain time.Duration
	Log   zerolog.Logger
}

// task is what the processor runs for a key or blob. Its contract is that of tasks.Replication and tasks.Move.
type task interface {
	Run(ctx context.Context) error
}

// Processor works off the entries of some targets, each independently of the others.
type Processor struct {
	options Options
	window  int
	newTask func(schemas.Target) task
	newMove func(schemas.BlobTarget) task
	parked  parkedTally

	mu      sync.Mutex
	targets []*target
	// unlisted is why the sites are not known, or nil.
	unlisted error
}

// New returns a Processor that has not joined any group yet.
func New(options Options) *Processor {
	options.Attempts = cmp.Or(options.Attempts, defaultAttempts)
	options.Drain = cmp.Or(options.Drain, defaultDrain)
	return &Processor{
		unlisted: errors.New("the gateway has not been asked for its sites yet"),
		options:  options,
		window:   max(windowKeys, options.Concurrency),
		newTask: func(target schemas.Target) task {
			return tasks.NewReplication(options.Routes, target, options.Attempts)
		},
		newMove: func(target schemas.BlobTarget) task { return tasks.NewMove(options.Copies, target) },
	}
}

// Run works until ctx ends. It then drains, commits, leaves the groups and returns nil. Outages
// are waited out, so only options that make no sense give an error. Call it once.
func (p *Processor) Run(ctx context.Context) error {
	if p.options.Concurrency < 0 || p.options.Attempts < 1 {
		return fmt.Errorf("the processor's concurrency (%d) and attempts (%d) must be at least 1", p.options.Concurrency, p.options.Attempts)
	}
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() { p.passOnResumes(ctx) })
	if p.options.Copies != nil {
		running.Go(func() { p.followLocations(ctx, &running) })
	}
	p.followSites(ctx, &running)
	return nil
}

func (p *Processor) passOnResumes(ctx context.Context) {
	for {
		select {
		case name := <-p.options.Resumed:
			for _, t := range p.present() {
				if t.targetName == (targetName{name: name}) {
					t.resume()
				}
			}
		case <-ctx.Done():
			return
		}
	}
}

func (p *Processor) present() []*target {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.targets)
}

// Ready says whether the gateway answers, and names the sites' groups that the processor is not in. The
// state of a site plays no part. Nor do the locations' groups, which come and go with the locations' states.
func (p *Processor) Ready() error {
	p.mu.Lock()
	errs := []error{p.unlisted}
	p.mu.Unlock()
	for _, t := range p.present() {
		if !t.location {
			errs = append(errs, t.consumer.Ready())
		}
	}
	return errors.Join(errs...)
}
