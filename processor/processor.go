// Package processor owns the way from Kafka to the tasks: a consumer group for each site, one run
// at a time for each key, the offsets that may be committed, and backoff for keys and sites.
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
	defaultConcurrency = 64
	defaultAttempts    = 3
	defaultDrain       = 10 * time.Second
	// windowKeys is how many unfinished keys a site holds before it stops fetching.
	windowKeys = 4096
	// sitesInterval is how often the sites are asked for, and sitesRetry how soon after a failure.
	sitesInterval = 3 * time.Second
	sitesRetry    = 250 * time.Millisecond
)

// Options configures a Processor.
type Options struct {
	Queue  *queue.Client
	Routes tasks.Routes
	// Sites returns the sites to work for. It is asked again every few seconds, and its error makes
	// the processor unready.
	Sites func(context.Context) ([]string, error)
	// Resumed receives the sites that have just been resumed, which spares a wait. It may be nil.
	Resumed <-chan string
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

	mu    sync.Mutex
	sites []*site
	// unlisted is why the sites are not known, or nil.
	unlisted error
}

// New returns a Processor that has not joined any group yet.
func New(options Options) *Processor {
	options.Concurrency = cmp.Or(options.Concurrency, defaultConcurrency)
	options.Attempts = cmp.Or(options.Attempts, defaultAttempts)
	options.Drain = cmp.Or(options.Drain, defaultDrain)
	return &Processor{
		unlisted: errors.New("the gateway has not been asked for its sites yet"),
		options:  options,
		window:   max(windowKeys, options.Concurrency),
		newTask: func(target schemas.Target) task {
			return tasks.NewReplication(options.Routes, target, options.Attempts)
		},
	}
}

// Run works until ctx ends. It then drains, commits, leaves the groups and returns nil. Outages
// are waited out, so only options that make no sense give an error. Call it once.
func (p *Processor) Run(ctx context.Context) error {
	if p.options.Concurrency < 1 || p.options.Attempts < 1 {
		return fmt.Errorf("the processor's concurrency (%d) and attempts (%d) must be at least 1", p.options.Concurrency, p.options.Attempts)
	}
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() { p.passOnResumes(ctx) })
	for {
		wait := sitesInterval
		if p.follow(ctx, &running) != nil {
			wait = sitesRetry
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return nil
		}
	}
}

// follow starts and stops sites until they are those that the gateway has.
func (p *Processor) follow(ctx context.Context, running *sync.WaitGroup) error {
	names, err := p.options.Sites(ctx)
	p.mu.Lock()
	defer p.mu.Unlock()
	if err != nil {
		p.unlisted = fmt.Errorf("the gateway does not answer: %w", err)
		return err
	}
	p.unlisted = nil
	p.sites = slices.DeleteFunc(p.sites, func(s *site) bool {
		gone := !slices.Contains(names, s.name)
		if gone {
			s.log.Info().Msg("no gateway has the site any more")
			s.stop()
		}
		return gone
	})
	for _, name := range names {
		if !slices.ContainsFunc(p.sites, func(s *site) bool { return s.name == name }) {
			wanted, stop := context.WithCancel(ctx)
			s := newSite(p, name, stop)
			p.sites = append(p.sites, s)
			running.Go(func() { s.run(wanted) })
		}
	}
	return nil
}

func (p *Processor) passOnResumes(ctx context.Context) {
	for {
		select {
		case name := <-p.options.Resumed:
			for _, s := range p.present() {
				if s.name == name {
					s.resume()
				}
			}
		case <-ctx.Done():
			return
		}
	}
}

func (p *Processor) present() []*site {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.sites)
}

// Ready says whether the gateway answers, and names the groups that the processor is not in. The state
// of a site plays no part.
func (p *Processor) Ready() error {
	p.mu.Lock()
	errs := []error{p.unlisted}
	p.mu.Unlock()
	for _, s := range p.present() {
		errs = append(errs, s.consumer.Ready())
	}
	return errors.Join(errs...)
}
