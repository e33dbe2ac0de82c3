package blobs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/health"
	"github.com/afterbeat/afterbeat/metadata"
)

const (
	// A location is probed at probeInterval, and at reprobeInterval once anything has failed.
	probeInterval   = 5 * time.Second
	reprobeInterval = time.Second
	probeTimeout    = 5 * time.Second
	maxWritePause   = time.Minute
)

// Watch probes the locations that buckets depend on, until ctx ends.
func (b *Blobs) Watch(ctx context.Context) {
	var watchers sync.WaitGroup
	defer watchers.Wait()
	ticker := time.NewTicker(reprobeInterval)
	defer ticker.Stop()
	for watched := map[string]bool{}; ctx.Err() == nil; {
		for name, h := range b.known() {
			if !watched[name] {
				watched[name] = true
				watchers.Go(func() { b.watch(ctx, h) })
				if h.node != nil {
					watchers.Go(func() { b.heed(ctx, h) })
				}
			}
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
	}
}

func (b *Blobs) watch(ctx context.Context, h *home) {
	ticker := time.NewTicker(reprobeInterval)
	defer ticker.Stop()
	for probed, wasOpen := (time.Time{}), false; ctx.Err() == nil; {
		if b.inUse(h.Name) && (h.breaker.Failing(health.Read) || h.breaker.Failing(health.Write) || time.Since(probed) >= probeInterval) {
			b.Probe(ctx, h.Name)
			probed = time.Now()
		}
		wasOpen = b.logBreaker(h, wasOpen)
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
	}
}

// heed opens a node's breaker when gossip or the pings find it gone, which ends the requests that wait for it. It
// runs apart from the probes, which wait for a silent node too. Only a probe closes the breaker again.
func (b *Blobs) heed(ctx context.Context, h *home) {
	ticker := time.NewTicker(reprobeInterval / 4)
	defer ticker.Stop()
	for wasGone := false; ctx.Err() == nil; {
		cause := h.shunned()
		gone := cause != nil && b.inUse(h.Name)
		if gone && !wasGone {
			h.breaker.Trip(cause, b.metadata.Now())
		}
		wasGone = gone
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
	}
}

func (b *Blobs) logBreaker(h *home, wasOpen bool) (open bool) {
	_, cause := h.breaker.Open()
	if open = cause != nil; open && !wasOpen {
		b.options.Log.Warn().Err(cause).Str("location", h.Name).Msg("a location is down: reads and writes go round it where they can")
	} else if wasOpen && !open {
		b.options.Log.Info().Str("location", h.Name).Msg("a location is back")
	}
	return open
}

func (b *Blobs) inUse(location string) bool {
	t := b.topology.Load()
	_, current := b.current(location)
	return current && slices.ContainsFunc(t.inhabited, func(p metadata.Inhabited) bool {
		return b.config(t, p.Pool).Has(location) || slices.Contains(t.outsiders[p.Pool], location) && !b.metadata.IsForeign(location)
	})
}

// Probe asks a location whether it is up, and tells its breaker. It reads, and writes only while writes fail.
func (b *Blobs) Probe(ctx context.Context, location string) {
	h := b.known()[location]
	if h.probing.Acquire(ctx, 1) != nil {
		return
	}
	defer h.probing.Release(1)
	probing, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	access, err := health.Read, b.confirm(probing, h)
	switch {
	case err != nil:
	case h.Inline:
		if _, err = h.Store.Stat(probing, b.metadata.NewBlobName()); errors.Is(err, backend.ErrNotFound) {
			err = nil
		}
		err = b.observe(probing, h, health.Read, err)
	default:
		err = b.findMarker(probing, h)
	}
	switch now := b.metadata.Now(); {
	case errors.Is(err, errEmptied):
		_ = b.writeOff(ctx, h) // if it fails, the next probe finds the same
	case !h.breaker.Failing(health.Write):
		h.writePause, h.writeProbe = 0, time.Time{}
	case err == nil && !now.Before(h.writeProbe):
		var c metadata.Copy
		access, h.writeProbe, h.writePause = health.Write, now.Add(h.writePause), min(max(2*h.writePause, reprobeInterval), maxWritePause)
		if c, err = b.writeNamed(probing, h, &tracked{Reader: strings.NewReader("\n")}, 1); err == nil {
			b.releaseName(ctx, c, false)
		}
	}
	// Only a location's silence counts against it, and not the database's.
	if errors.Is(err, ErrUnavailable) && probing.Err() != nil {
		_ = b.observe(ctx, h, access, fmt.Errorf("it has not answered within %s", probeTimeout))
	}
}

// Trouble returns the errors of the locations whose breakers are open, or nil.
func (b *Blobs) Trouble() error {
	var errs []error
	for _, location := range slices.Sorted(maps.Keys(b.known())) {
		if h, ok := b.current(location); ok {
			_, cause := h.breaker.Open()
			errs = append(errs, cause)
		}
	}
	return errors.Join(errs...)
}

// PublishHealth records this gateway's breakers as the installation's, and what their outages have left to do.
// Only the gateway that runs the jobs calls it.
func (b *Blobs) PublishHealth(ctx context.Context) error {
	changed := false
	for name, stored := range b.topology.Load().locations {
		h, ok := b.current(name)
		if !ok {
			continue
		}
		var err error
		switch since, cause := h.breaker.Open(); {
		case cause != nil && stored.DownSince.IsZero():
			changed, err = true, b.metadata.SetDown(ctx, name, since, cause.Error())
		case cause == nil && !stored.DownSince.IsZero() && (h.breaker.Proven() || !b.inUse(name)):
			changed, err = true, b.metadata.SetDown(ctx, name, time.Time{}, "")
		}
		if err != nil {
			return err
		}
	}
	if changed {
		if err := b.Refresh(ctx); err != nil {
			return err
		}
	}
	return b.respread(ctx)
}

// Down returns since when a location has been down and why, as the installation or else this gateway has it.
func (b *Blobs) Down(location string) (since time.Time, cause string) {
	stored := b.topology.Load().locations[location]
	since, cause = stored.DownSince, stored.Error
	if h, ok := b.current(location); ok {
		if ours, err := h.breaker.Open(); err != nil {
			since, cause = cmp.Or(since, ours), err.Error()
		} else if err := h.shunned(); err != nil {
			cause = err.Error()
		}
	}
	return since, cause
}
