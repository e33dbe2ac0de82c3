package blobs

import (
	"context"
	"errors"
	"fmt"

	"github.com/afterbeat/afterbeat/metadata"
)

// collectPage is how many blobs share the commits of one round of collection.
const collectPage = 256

// CollectInterval is the longest that a caller may leave between calls of Collect, which also
// renews the leases of this process's writes.
const CollectInterval = lease / 3

// Collect removes the blobs that have been unused for the delay. It is the one function that
// removes bytes.
//
// It is safe because it removes only what Condemn returns. Under the blob's lock, Condemn sees that
// nothing refers to it and bars new references, so no version can need those bytes again. Names are
// never reused, so a late removal cannot hit a newer blob. It never lists a backend, so a file
// that the metadata does not know is left alone. The row goes last, and only after the backend has
// confirmed: a crash or an error leaves a condemned row, which comes again.
func (b *Blobs) Collect(ctx context.Context) error {
	if err := b.names.hold(ctx); err != nil {
		return fmt.Errorf("renew the names of writes in progress: %w", err)
	}
	// Stop in time to renew again. What is left waits for the next call.
	start := b.metadata.Now()
	for b.metadata.Now().Sub(start) < CollectInterval {
		condemned, err := b.metadata.Condemn(ctx, start.Add(-b.delay), collectPage)
		if err != nil || len(condemned) == 0 {
			return err
		}
		var gone []string
		var failure error
		for _, blob := range condemned {
			if err := b.remove(ctx, blob); err != nil {
				failure = fmt.Errorf("remove blob %s: %w", blob.Name, err)
			} else {
				gone = append(gone, blob.Name)
			}
		}
		if err := errors.Join(failure, b.metadata.Forget(ctx, gone)); err != nil {
			return err
		}
	}
	return nil
}

func (b *Blobs) remove(ctx context.Context, blob metadata.Condemned) error {
	if blob.Inline {
		return nil
	}
	pool, err := b.pool(blob.Pool)
	if err != nil {
		return err
	}
	return pool.Store.Remove(ctx, blob.Name)
}
