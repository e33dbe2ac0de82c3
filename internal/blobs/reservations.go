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
	held  time.Time // when all were last held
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
	r.mu.Lock()
	defer r.mu.Unlock()
	if now.Sub(r.held).Abs() < KeepAliveInterval/2 {
		return nil
	}
	if len(r.taken) == 0 {
		clear(r.free)
		r.held = now
		return nil
	}
	names := slices.Collect(maps.Keys(r.taken))
	for location, free := range r.free {
		for _, name := range free {
			names = append(names, metadata.Stray{Location: location, Key: name})
		}
	}
	lost, err := r.metadata.Hold(ctx, names, now.Add(r.life))
	if err != nil {
		return err
	}
	for location, free := range r.free {
		r.free[location] = slices.DeleteFunc(free, func(name string) bool { return slices.Contains(lost, metadata.Stray{Location: location, Key: name}) })
	}
	r.held = now
	return nil
}
