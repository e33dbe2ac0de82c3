// Package processor owns the way from Kafka to the tasks: a consumer group for each site, one run
// at a time for each key, the offsets that may be committed, and backoff for keys and sites.
package processor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/queue"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/tasks"
)

const (
	defaultConcurrency = 64
	defaultAttempts    = 3
	defaultDrain       = 10 * time.Second
	// windowKeys is how many unfinished keys a site holds before it stops fetching.
	windowKeys = 4096
)

// Options configures a Processor.
type Options struct {
	Queue  *queue.Client
	Routes tasks.Routes
	Sites  []string
	// Concurrency is how many keys run at once for each site. The default is 64.
	Concurrency int
	// Attempts is how often a version is refused before it is FAILED. The default is 3.
	Attempts int
	// Drain is how long running keys get to finish when Run's context ends. The default is 10 s.
	Drain time.Duration
	Log   zerolog.Logger
}

// task is what the processor runs for a key. Its contract is that of tasks.Replication.
type task interface {
	Run(ctx context.Context) error
}

// Processor works off the entries of some sites, each independently of the others.
type Processor struct {
	options Options
	window  int
	newTask func(schemas.Target) task
	sites   []*site
}

// New returns a Processor that has not joined any group yet.
func New(options Options) *Processor {
	options.Concurrency = cmp.Or(options.Concurrency, defaultConcurrency)
	options.Attempts = cmp.Or(options.Attempts, defaultAttempts)
	options.Drain = cmp.Or(options.Drain, defaultDrain)
	p := &Processor{
		options: options,
		window:  max(windowKeys, options.Concurrency),
		newTask: func(target schemas.Target) task {
			return tasks.NewReplication(options.Routes, target, options.Attempts)
		},
	}
	for _, name := range options.Sites {
		p.sites = append(p.sites, newSite(p, name))
	}
	return p
}

// Run works until ctx ends. It then drains, commits, leaves the groups and returns nil. Outages
// are waited out, so only options that make no sense give an error. Call it once.
func (p *Processor) Run(ctx context.Context) error {
	if p.options.Concurrency < 1 || p.options.Attempts < 1 {
		return fmt.Errorf("the processor's concurrency (%d) and attempts (%d) must be at least 1", p.options.Concurrency, p.options.Attempts)
	}
	var sites sync.WaitGroup
	for _, s := range p.sites {
		sites.Go(func() { s.run(ctx) })
	}
	<-ctx.Done()
	sites.Wait()
	return nil
}

// Ready names the groups that the processor is not in. The state of a site plays no part.
func (p *Processor) Ready() error {
	var errs []error
	for _, s := range p.sites {
		errs = append(errs, s.consumer.Ready())
	}
	return errors.Join(errs...)
}
