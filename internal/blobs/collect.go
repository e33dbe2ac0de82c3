package blobs

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/metadata"
)

// collectPage is how many blobs share the commits of one round of collection.
const collectPage = 256

// collectTime is about how long one call of Collect may take. What is left waits for the next.
const collectTime = 5 * time.Second

// removeParallelism hides the latency of a remote location.
const removeParallelism = 8

// Collect removes the blobs that have been unused for the delay. It is the one function that
// removes bytes.
//
// It is safe because it removes only what Condemn returns. Under the blob's lock, Condemn sees that
// nothing refers to it and bars new references, so no version can need those bytes again. Names are
// never reused, so a late removal cannot hit a newer blob. It never lists a backend, so a file
// that the metadata does not know is left alone. The row goes last, and only after the backend has
// confirmed: a crash or an error leaves a condemned row, which comes again.
func (b *Blobs) Collect(ctx context.Context) error {
	// After a suspend, our own leases have run out.
	if err := b.names.hold(ctx); err != nil {
		return fmt.Errorf("renew the names of writes in progress: %w", err)
	}
	start := b.metadata.Now()
	for b.metadata.Now().Sub(start) < collectTime {
		condemned, err := b.metadata.Condemn(ctx, start.Add(-b.delay), collectPage)
		if err != nil || len(condemned) == 0 {
			return err
		}
		gone := make([]string, len(condemned))
		var removals errgroup.Group
		removals.SetLimit(removeParallelism)
		for i, blob := range condemned {
			removals.Go(func() error {
				if err := b.remove(ctx, blob); err != nil {
					return fmt.Errorf("remove blob %s: %w", blob.Name, err)
				}
				gone[i] = blob.Name
				return nil
			})
		}
		failure := removals.Wait()
		if err := errors.Join(failure, b.metadata.Forget(ctx, slices.DeleteFunc(gone, func(name string) bool { return name == "" }))); err != nil {
			return err
		}
	}
	return nil
}

func (b *Blobs) remove(ctx context.Context, blob metadata.Condemned) error {
	copies := blob.Copies
	if len(copies) == 0 {
		copies = []metadata.Copy{{Location: blob.Pool, Key: blob.Name}}
	}
	for _, stored := range copies {
		if stored.Key == "" {
			continue // the body goes with the row
		}
		home, err := b.pool(stored.Location)
		if err != nil {
			return err
		}
		if err := b.confirm(ctx, home); err != nil {
			return err
		}
		if err := b.observe(ctx, home, home.Store.Remove(ctx, stored.Key)); err != nil {
			return err
		}
	}
	return nil
}
