package blobs

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/metadata"
)

const (
	// reserveBatch is how many names one commit reserves.
	reserveBatch = 64
	// lease is how long a reserved name outlives its process, before the collection delay begins.
	lease = 15 * time.Second
	// KeepAliveInterval leaves room for a late call within the lease and metadata.GatewayLife.
	KeepAliveInterval = lease / 3
)

// reservations hands out names that the metadata already knows, so that the bytes of a write that
// never commits can be found and removed.
type reservations struct {
	metadata *metadata.Store
	// life is for how long a name is kept after it was last held.
	life time.Duration

	mu    sync.Mutex
	free  map[string][]string // by location
	taken map[metadata.Stray]bool

	// holding guards held, which is when all were last held. Writes do not wait for it, since a renewal
	// takes a round trip for each name, and there is a batch of those for each location.
	holding sync.Mutex
	held    time.Time
}

func (r *reservations) take(ctx context.Context, location string) (string, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.free[location]) == 0 {
		names, err := r.metadata.Reserve(ctx, location, reserveBatch, r.metadata.Now().Add(r.life))
		if err != nil {
			return "", err
		}
		r.free[location] = names
	}
	name := r.free[location][0]
	r.free[location] = r.free[location][1:]
	r.taken[metadata.Stray{Location: location, Key: name}] = true
	return name, nil
}

// drop lets go of a location's free names, which do not outlive a change of its storage.
func (r *reservations) drop(location string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.free, location)
}

func (r *reservations) release(name metadata.Stray) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.taken, name)
}

// hold renews the leases, so that a slow upload is never taken for an interrupted one. While no
// write is under way it lets the free names go instead, and an idle process commits nothing.
func (r *reservations) hold(ctx context.Context) error {
	now := r.metadata.Now()
	r.holding.Lock()
	defer r.holding.Unlock()
	if now.Sub(r.held).Abs() < KeepAliveInterval/2 {
		return nil
	}
	if names := r.toHold(); len(names) > 0 {
		lost, err := r.metadata.Hold(ctx, names, now.Add(r.life))
		if err != nil {
			return err
		}
		r.forget(lost)
	}
	r.held = now
	return nil
}

func (r *reservations) toHold() []metadata.Stray {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.taken) == 0 {
		clear(r.free)
	}
	names := slices.Collect(maps.Keys(r.taken))
	for location, free := range r.free {
		for _, name := range free {
			names = append(names, metadata.Stray{Location: location, Key: name})
		}
	}
	return names
}

func (r *reservations) forget(lost []metadata.Stray) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for location, free := range r.free {
		r.free[location] = slices.DeleteFunc(free, func(name string) bool { return slices.Contains(lost, metadata.Stray{Location: location, Key: name}) })
	}
}
