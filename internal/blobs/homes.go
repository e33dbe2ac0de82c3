package blobs

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

// probeGap is how long replication leaves a home alone after it has failed.
const probeGap = 2 * time.Second

// homeState is what this process has learnt about a location.
type homeState struct {
	mu sync.Mutex
	// confirmed means that it has the marker that the metadata names.
	confirmed bool
	// trouble is the latest request's error, and retry when replication may try again.
	trouble error
	retry   time.Time
}

// confirm makes sure that a home is the storage that the metadata means, before bytes are written to it,
// removed from it or taken for missing. Two servers can have a bucket of the same name, so the first
// writer leaves a small blob with a random name there, and everyone else looks for it.
func (b *Blobs) confirm(ctx context.Context, home Pool) error {
	if b.metadata.IsForeign(home.Location) {
		return fmt.Errorf("%w: %q is another gateway's", ErrUnavailable, home.Location)
	}
	state := b.homes[home.Location]
	state.mu.Lock()
	confirmed := state.confirmed
	state.mu.Unlock()
	if confirmed || home.Inline { // the built-in disk has an id of its own
		return nil
	}
	marker, bound, err := b.metadata.HomeMarker(ctx, home.Location)
	if err != nil || !bound {
		return err
	}
	if marker == "" {
		ours := b.metadata.NewBlobName()
		if err := home.Store.Write(ctx, ours, strings.NewReader("\n"), 1); err != nil {
			return b.observe(ctx, home, err)
		}
		// If another gateway was first, our byte stays: only Collect removes bytes.
		if marker, err = b.metadata.MarkHome(ctx, home.Location, ours); err != nil {
			return err
		}
	}
	stream, err := home.Store.Read(ctx, marker, schemas.Span{Length: 1})
	switch {
	case errors.Is(err, backend.ErrNotFound):
		return b.observe(ctx, home, schemas.Errorf(schemas.Unavailable, "WrongStorage",
			"%s lacks the marker blob %s, so it is not the storage that holds this location's data", home.Store.Identity(), marker))
	case err != nil:
		return b.observe(ctx, home, err)
	}
	state.mu.Lock()
	defer state.mu.Unlock()
	state.confirmed = true
	return stream.Close()
}

// observe notes the outcome of a request to a home. It returns a remote store's error without its class,
// which is advice about sites: that a home refuses us is no reason for a replica to fail.
func (b *Blobs) observe(ctx context.Context, home Pool, err error) error {
	remote, isRemote := errors.AsType[*schemas.Error](err)
	if isRemote {
		err = fmt.Errorf("%w: location %s: %s", ErrUnavailable, home.Location, remote.Error())
	}
	if err == nil || isRemote && ctx.Err() == nil {
		state := b.homes[home.Location]
		state.mu.Lock()
		defer state.mu.Unlock()
		state.trouble, state.retry = err, b.metadata.Now().Add(probeGap)
	}
	return err
}

// admit fails at once for a home that has just failed, but for one probe in each gap. Otherwise every
// replication slot could be waiting for a timeout there, while other buckets have work.
func (b *Blobs) admit(home Pool) error {
	state, now := b.homes[home.Location], b.metadata.Now()
	state.mu.Lock()
	defer state.mu.Unlock()
	if state.trouble != nil && now.Before(state.retry) {
		return state.trouble
	}
	state.retry = now.Add(probeGap)
	return nil
}

// Trouble returns the errors of the homes whose latest request failed, or nil.
func (b *Blobs) Trouble() error {
	var errs []error
	for _, location := range slices.Sorted(maps.Keys(b.homes)) {
		state := b.homes[location]
		state.mu.Lock()
		errs = append(errs, state.trouble)
		state.mu.Unlock()
	}
	return errors.Join(errs...)
}
