package blobs

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/health"
	"github.com/afterbeat/afterbeat/metadata"
)

const (
	// collectPage is how many blobs share the commits of one round of collection.
	collectPage = 256
	// collectTime is about how long each half of Collect may take. What is left waits for the next call.
	collectTime = 5 * time.Second
	// removeParallelism hides the latency of a remote location.
	removeParallelism = 8
)

// Collect ends the blobs that have been unused for the delay and that no read needs, and removes the strays
// that are due. A location that is down keeps its strays until it is back, and holds up no other.
func (b *Blobs) Collect(ctx context.Context) error {
	start := b.metadata.Now()
	// After a suspend, our own leases have run out.
	if err := b.keep(ctx); err != nil {
		return fmt.Errorf("keep what reads and writes in progress need: %w", err)
	}
	for count, began := collectPage, time.Now(); count == collectPage && time.Since(began) < collectTime; {
		var err error
		if count, err = b.metadata.Condemn(ctx, start.Add(-b.options.Delay), collectPage); err != nil {
			return err
		}
	}
	var locations errgroup.Group
	for _, h := range b.known() {
		locations.Go(func() error {
			for began := time.Now(); b.Readable(h.Name) && time.Since(began) < collectTime; {
				strays, err := b.metadata.Doom(ctx, h.Name, collectPage)
				if err != nil || len(strays) == 0 {
					return err
				}
				if err := b.remove(ctx, h, strays); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return locations.Wait()
}

// remove is the one function that removes bytes from a backend.
//
// It is safe because it takes only strays that are doomed, and bytes become that in four ways, each under
// the blob's lock: nothing refers to the blob (Condemn); enough other copies were checked just now and are
// still there (Retire); a checked copy has replaced a damaged one (AddCopy, ReplaceCopy); or no copy has the name,
// and now none can (Doom, Abandon). Names are never reused, so a late removal cannot hit a newer copy, and an imported
// object goes only if it is unchanged. It never lists a backend, so what the metadata does not know is left alone
// unless an operator asks. The row goes last, and only after the backend has confirmed: after a crash or an error it
// comes again.
func (b *Blobs) remove(ctx context.Context, h *home, strays []metadata.Stray) error {
	ctx, release := h.breaker.Watch(ctx, health.Read)
	defer release()
	if err := b.confirm(ctx, h); err != nil {
		return err
	}
	var mu sync.Mutex
	var gone, changed []metadata.Stray
	var removals errgroup.Group
	removals.SetLimit(removeParallelism)
	for _, stray := range strays {
		removals.Go(func() (err error) {
			var shelf backend.Shelf
			if !stray.Imported() {
				err = h.Store.Remove(ctx, stray.Key)
			} else if shelf, err = h.shelf(); err == nil {
				err = shelf.RemoveObject(ctx, stray.Key, stray.ETag)
			}
			mu.Lock()
			defer mu.Unlock()
			switch {
			case err == nil:
				gone = append(gone, stray)
			case errors.Is(err, backend.ErrChanged):
				changed = append(changed, stray)
			default:
				// A location that may not delete still serves, so this does not count against it.
				return fmt.Errorf("%w: remove %.200q from %s: %s", ErrUnavailable, stray.Key, h.Name, err.Error())
			}
			return nil
		})
	}
	failure := removals.Wait()
	return errors.Join(failure, b.metadata.Forget(context.WithoutCancel(ctx), gone, changed))
}
