package blobs

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/node"
	"github.com/afterbeat/afterbeat/internal/health"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// errWrongStorage means that a location answers, but is not what the metadata knows by its name.
var errWrongStorage = errors.New("it is not the storage that holds this location's data")

// errEmptied means that a location has lost its marker and copies while this gateway was running.
var errEmptied = errors.New("it has been emptied")

// markerSample is how many of a location's oldest copies are asked for when its marker is gone.
const markerSample = 4

// home is a location with what this process has learnt about it.
type home struct {
	Location
	breaker health.Breaker
	space   space
	// confirmed means that it has had the marker that the metadata names.
	confirmed atomic.Bool
	// writeProbe is when a probe may next write, and writePause how long it waited. Each failure leaves a stray.
	writeProbe time.Time
	writePause time.Duration
	probing    *semaphore.Weighted
	// limit is Limit, which an operator can change for a node that was admitted.
	limit atomic.Int64

	// node is the Store of a node, and otherwise nil.
	node *node.Store
	// admitted means that it is no location of the config, and dismissed that it has been taken out again.
	admitted  bool
	dismissed atomic.Bool
}

func newHome(location Location) *home {
	h := &home{Location: location, probing: semaphore.NewWeighted(1)}
	h.node, _ = location.Store.(*node.Store)
	h.limit.Store(location.Limit)
	return h
}

func (h *home) readable() bool { return h.breaker.Bars(health.Read) == nil }

// Readable reports whether this gateway expects a read from a location to work.
func (b *Blobs) Readable(location string) bool {
	h, ok := b.current(location)
	return ok && h.readable() && !b.metadata.IsForeign(location)
}

// confirm makes sure that a home is the storage that the metadata means, before bytes are written to it,
// removed from it or taken for missing. Two servers can have a bucket of the same name, so the first
// writer leaves a small blob with a random name there, and everyone else looks for it.
func (b *Blobs) confirm(ctx context.Context, h *home) error {
	if b.metadata.IsForeign(h.Name) {
		return b.observe(ctx, h, health.Read, fmt.Errorf("%s is new here, so %w", h.Store.Identity(), errWrongStorage))
	}
	if h.confirmed.Load() || h.Inline { // the built-in disk has an id of its own
		return nil
	}
	return b.findMarker(ctx, h)
}

// Confirm fails with ErrUnavailable unless a location is the storage that the metadata means.
func (b *Blobs) Confirm(ctx context.Context, location string) error {
	h, err := b.home(location)
	if err != nil {
		return err
	}
	return b.confirm(ctx, h)
}

func (b *Blobs) findMarker(ctx context.Context, h *home) error {
	marker, bound, err := b.metadata.HomeMarker(ctx, h.Name)
	if err != nil || !bound {
		return err
	}
	if err := b.bindNode(ctx, h); err != nil {
		return err
	}
	if marker == "" {
		ours, err := b.newMarker(ctx, h)
		if err != nil {
			return err
		}
		if marker, err = b.metadata.MarkHome(ctx, h.Name, ours); err == nil && marker != ours {
			// Another writer was first, so ours need not wait for its lease.
			err = b.metadata.Abandon(ctx, metadata.Stray{Location: h.Name, Key: ours})
		}
		if err != nil {
			return err
		}
	}
	err = b.statMarker(ctx, h, marker)
	switch {
	case errors.Is(err, backend.ErrNotFound) && h.confirmed.Load():
		return b.missMarker(ctx, h, marker)
	case errors.Is(err, backend.ErrNotFound):
		err = fmt.Errorf("%s lacks the marker blob %s, so %w", h.Store.Identity(), marker, errWrongStorage)
	case err == nil:
		h.confirmed.Store(true)
	}
	return b.observe(ctx, h, health.Read, err)
}

// missMarker is for a location that had its marker at this address. Someone may have removed only that.
func (b *Blobs) missMarker(ctx context.Context, h *home, marker string) error {
	named, err := b.metadata.NamedCopies(ctx, h.Name, "", markerSample)
	if err != nil {
		return err
	}
	imported, err := b.metadata.ImportedCopies(ctx, h.Name, "", "", markerSample)
	if err != nil {
		return err
	}
	for _, c := range append(named, imported...) {
		if _, err := b.stat(ctx, h, metadata.Blob{Name: c.Blob}, c.Copy); errors.Is(err, errMissing) {
			return errEmptied
		} else if err != nil && !errors.Is(err, ErrDamaged) {
			return err
		}
	}
	return b.writeMarker(ctx, h, marker)
}

// writeOff stops counting the copies on a location that has been emptied, and gives it a marker that no
// earlier state of it has. Their rows stay, so any that are there after all can still be read.
func (b *Blobs) writeOff(ctx context.Context, h *home) error {
	disowned, err := b.metadata.Disown(ctx, h.Name)
	if err != nil {
		return err
	}
	b.options.Log.Error().Str("location", h.Name).Int64("copies", disowned.Count).Msg("a location has lost its contents: its copies no longer count, and are made again")
	marker, err := b.newMarker(ctx, h)
	if err != nil {
		return err
	}
	return b.metadata.ReplaceMarker(ctx, h.Name, marker)
}

// newMarker writes one under a reserved name, so that it is collected unless it is recorded.
func (b *Blobs) newMarker(ctx context.Context, h *home) (string, error) {
	names, err := b.metadata.Reserve(ctx, h.Name, 1, b.metadata.Now().Add(b.names.life))
	if err != nil {
		return "", err
	}
	return names[0], b.writeMarker(ctx, h, names[0])
}

func (b *Blobs) writeMarker(ctx context.Context, h *home, name string) error {
	return b.observe(ctx, h, health.Write, h.Store.Write(ctx, name, strings.NewReader("\n"), 1))
}

// Accept makes a location's name stand for the storage that this gateway has, if it stood for other storage.
// The copies that were there are written off, and healing makes them again. It returns how many.
func (b *Blobs) Accept(ctx context.Context, location string) (disowned schemas.Amount, err error) {
	h, err := b.home(location)
	if err != nil {
		return disowned, err
	}
	if h.node != nil && !b.metadata.IsForeign(location) {
		return b.acceptNode(ctx, h)
	}
	if !errors.Is(b.confirm(ctx, h), errWrongStorage) {
		return disowned, nil
	}
	if disowned, err = b.metadata.Disown(ctx, location); err != nil {
		return disowned, err
	}
	return disowned, b.metadata.Rebind(ctx, location)
}

// observe notes the outcome of a request to a home. It returns a store's error as ErrUnavailable or ErrFull,
// and without its class, which is advice about sites: that a home refuses us is no reason for a replica to fail.
func (b *Blobs) observe(ctx context.Context, h *home, access health.Access, err error) error {
	now := b.metadata.Now()
	switch remote, isRemote := errors.AsType[*schemas.Error](err); {
	case err == nil:
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		// Its copies are as good as they were, so this must not open the breaker.
		h.space.ranOut(now)
		return fmt.Errorf("%w on %s: %w", ErrFull, h.Name, err)
	case isRemote:
		err = fmt.Errorf("%w: location %s: %s", ErrUnavailable, h.Name, remote.Error())
	default:
		err = fmt.Errorf("%w: location %s: %w", ErrUnavailable, h.Name, err)
	}
	if err == nil || ctx.Err() == nil {
		h.breaker.Observe(access, err, now)
	}
	return err
}
