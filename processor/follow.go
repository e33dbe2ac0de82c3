package processor

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/internal/periodic"
)

func (p *Processor) followSites(ctx context.Context, running *sync.WaitGroup) {
	keepListing(ctx, listInterval, func() error {
		names, err := p.options.Sites(ctx)
		p.mu.Lock()
		defer p.mu.Unlock()
		if err != nil {
			p.unlisted = fmt.Errorf("the gateway does not answer: %w", err)
			return err
		}
		p.unlisted = nil
		p.workFor(ctx, running, names, false)
		return nil
	})
}

// followLocations goes on with the locations that it knows while it cannot list them.
func (p *Processor) followLocations(ctx context.Context, running *sync.WaitGroup) {
	warned := false
	keepListing(ctx, locationsInterval, func() error {
		names, err := p.options.Copies.Locations(ctx)
		p.mu.Lock()
		defer p.mu.Unlock()
		switch {
		case err == nil:
			warned = false
			p.workFor(ctx, running, names, true)
		// Ready tells of a gateway that does not answer at all.
		case !warned && p.unlisted == nil && ctx.Err() == nil:
			warned = true
			p.options.Log.Warn().Err(err).Msg("cannot list the locations: trying until it works")
		}
		return err
	})
}

func keepListing(ctx context.Context, interval time.Duration, list func() error) {
	for {
		wait := interval
		if list() != nil {
			wait = listRetry
		}
		if periodic.Sleep(ctx, wait) != nil {
			return
		}
	}
}

// workFor starts and stops sites, or else locations, until they are the named ones. The caller holds p.mu.
func (p *Processor) workFor(ctx context.Context, running *sync.WaitGroup, names []string, locations bool) {
	p.targets = slices.DeleteFunc(p.targets, func(t *target) bool {
		gone := t.location == locations && !slices.Contains(names, t.name)
		if gone {
			t.log.Info().Msgf("no gateway lists the %s any more", t.noun())
			t.stop()
		}
		return gone
	})
	for _, listed := range names {
		name := targetName{name: listed, location: locations}
		if !slices.ContainsFunc(p.targets, func(t *target) bool { return t.targetName == name }) {
			wanted, stop := context.WithCancel(ctx)
			t := newTarget(p, name, stop)
			p.targets = append(p.targets, t)
			running.Go(func() { t.run(wanted) })
		}
	}
}
