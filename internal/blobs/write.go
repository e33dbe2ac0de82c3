package blobs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/afterbeat/afterbeat/internal/health"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
)

// Origin is the pool that a new blob goes to, and the key that writes it.
type Origin struct {
	Pool, Bucket, Key string
}

// Write stores a body of the given size durably, and then calls commit, which is to put the blob
// into the metadata. If anything fails, the bytes are left to collection.
func (b *Blobs) Write(ctx context.Context, origin Origin, body io.Reader, size int64, commit func(metadata.NewBlob) error) error {
	blob, err := b.Stage(ctx, origin, body, size)
	if err != nil {
		return err
	}
	err = commit(blob)
	b.Unstage(ctx, blob, err == nil)
	return err
}

// Stage stores a body of the given size durably on as many locations as the pool's write quorum, and keeps
// it from collection until Unstage. It goes round a location that fails or is full, also in mid-stream. The
// body is read to its end, so an error that it gives there is seen.
func (b *Blobs) Stage(ctx context.Context, origin Origin, body io.Reader, size int64) (metadata.NewBlob, error) {
	pool, err := b.Pool(origin.Pool)
	if err != nil {
		return metadata.NewBlob{}, err
	}
	targets := pool.Targets(placement.Blob{Bucket: origin.Bucket, Key: origin.Key, Size: size})
	if len(targets) < pool.WriteQuorum {
		return metadata.NewBlob{}, tooFew(pool, nil)
	}
	sums := b.newSummer(body, size)
	blob := metadata.NewBlob{Blob: metadata.Blob{Pool: pool.Name, Bucket: origin.Bucket, Key: origin.Key, Size: size}}
	if len(targets) == 1 {
		var c metadata.Copy
		if c, err = b.writeCopy(ctx, b.known()[targets[0].Name], &tracked{Reader: sums}, size); err == nil {
			blob.Copies = []metadata.Copy{c}
		}
	} else {
		blob.Copies, err = b.writeQuorum(ctx, pool, targets, sums, size)
	}
	if err != nil {
		b.Unstage(ctx, blob, false)
		return metadata.NewBlob{}, err
	}
	blob.MD5, blob.CRCs = sums.md5.Sum(nil), sums.crcs
	if blob.Name = blob.Copies[0].Name; blob.Name == "" {
		blob.Name = b.metadata.NewBlobName()
	}
	if len(blob.Copies) < pool.Factor {
		// A long upload may have outlasted the view that it began with.
		pool, _ = b.Pool(origin.Pool)
		blob.Owed = Missing(pool, blob.Blob)
	}
	return blob, nil
}

// tooFew says why a write has not found its quorum. It is ErrFull only if room is all that lacks.
func tooFew(pool placement.Pool, failures []error) error {
	if at := slices.IndexFunc(failures, func(err error) bool { return !errors.Is(err, ErrFull) }); at >= 0 {
		return failures[at]
	}
	active := 0
	for _, l := range pool.Locations {
		if l.Active() {
			active++
		}
	}
	if active < pool.WriteQuorum {
		return fmt.Errorf("%w: the pool %s has %d active locations, and a write needs %d", ErrUnavailable, pool.Name, active, pool.WriteQuorum)
	}
	return fmt.Errorf("%w in the pool %s", ErrFull, pool.Name)
}

// writeQuorum writes to the first targets side by side, and to the next in place of each that fails. It
// returns the copies that it has made, even with an error.
func (b *Blobs) writeQuorum(ctx context.Context, pool placement.Pool, targets []placement.Location, body io.Reader, size int64) (copies []metadata.Copy, err error) {
	spool := newSpool(body, size, b.options.SpoolDir, b.spooled.Add(size) <= maxSpooled || pool.WriteQuorum > 1)
	defer b.spooled.Add(-size)
	defer spool.close()
	var mu sync.Mutex
	var failures []error
	var bodyErr error
	var taken []string
	next := func(failed *home) (h *home, more bool) {
		mu.Lock()
		defer mu.Unlock()
		if len(targets) == 0 || bodyErr != nil || ctx.Err() != nil {
			return nil, false
		}
		if failed != nil { // its zone lacks a copy again
			taken = slices.DeleteFunc(taken, func(name string) bool { return name == failed.Name })
			targets = pool.InTurn(targets, taken)
		}
		h, taken, targets = b.known()[targets[0].Name], append(taken, targets[0].Name), targets[1:]
		return h, len(targets) > 0
	}
	var writers sync.WaitGroup
	for range pool.WriteQuorum {
		writers.Go(func() {
			for h, more := next(nil); h != nil; h, more = next(h) {
				attempt, release, stream := ctx, func() {}, &tracked{Reader: spool.reader()}
				if more || h.node != nil {
					attempt, release = h.breaker.Watch(ctx, health.Write)
				}
				c, err := b.writeCopy(attempt, h, stream, size)
				release()
				mu.Lock()
				if err == nil {
					copies = append(copies, c)
				} else {
					failures, bodyErr = append(failures, err), cmp.Or(bodyErr, stream.failure())
				}
				if mu.Unlock(); err == nil {
					return
				}
			}
		})
	}
	if writers.Wait(); len(copies) < pool.WriteQuorum {
		return copies, cmp.Or(bodyErr, ctx.Err(), tooFew(pool, failures))
	}
	return copies, nil
}

// sparing is a store that can tell whether more bytes would leave room for the metadata.
type sparing interface{ Spares(size int64) bool }

// crowdsMetadata keeps objects from taking the last of the data folder's disk, where a delete could then not commit.
func (h *home) crowdsMetadata(size int64) bool {
	disk, ok := h.Store.(sparing)
	return ok && h.Inline && !disk.Spares(size)
}

// writeCopy makes one copy, which is to be given to releaseCopy. If the body fails, the error is the body's.
func (b *Blobs) writeCopy(ctx context.Context, h *home, body *tracked, size int64) (c metadata.Copy, err error) {
	if h.crowdsMetadata(size) || !h.space.promise(size, h.limit.Load()) {
		return c, fmt.Errorf("%w on %s", ErrFull, h.Name)
	}
	if h.Inline && size <= inlineLimit {
		// With room for one more byte, the read runs into the body's end.
		data := make([]byte, size+1)
		_, _ = io.ReadFull(body, data)
		c, err = metadata.Copy{Location: h.Name, Body: data[:size]}, body.failure()
	} else {
		c, err = b.writeNamed(ctx, h, body, size)
	}
	if err != nil {
		h.space.settle(size, false)
	}
	c.Reason = metadata.ReasonWrite
	return c, err
}

func (b *Blobs) writeNamed(ctx context.Context, h *home, body *tracked, size int64) (metadata.Copy, error) {
	return b.named(ctx, h, func(name string) (sourceErr, storeErr error) {
		err := h.Store.Write(ctx, name, body, size)
		if err == nil && !body.ended.Load() {
			err = errors.New("it did not read the whole body")
		}
		return body.failure(), err
	})
}

// named reserves a name on a location, and has write put bytes under it. A fault of their source is none of the location's.
func (b *Blobs) named(ctx context.Context, h *home, write func(name string) (sourceErr, storeErr error)) (c metadata.Copy, err error) {
	// The probes agree that the node is gone, and a frozen one would keep the refusal waiting.
	if cause := h.shunned(); cause != nil && !h.readable() {
		return c, cause
	}
	if err := b.confirm(ctx, h); err != nil {
		return c, err
	}
	c.Location = h.Name
	if c.Name, err = b.names.take(ctx, h.Name); err != nil {
		return c, err
	}
	cause, err := write(c.Name)
	if cause != nil {
		b.releaseName(ctx, c, false)
		return c, cause
	}
	if err = b.observe(ctx, h, health.Write, err); errors.Is(err, ErrFull) {
		b.releaseName(ctx, c, false)
	} else if err != nil {
		// The request may yet land, so its name waits for the lease and the delay to run out.
		b.names.release(c.Stray())
	}
	return c, err
}

// Unstage lets go of a staged blob. Unless it is known to have committed, it is handed to collection,
// which leaves it alone if it has after all.
func (b *Blobs) Unstage(ctx context.Context, blob metadata.NewBlob, committed bool) {
	for _, c := range blob.Copies {
		b.releaseCopy(ctx, c, blob.Size, committed)
	}
}

func (b *Blobs) releaseCopy(ctx context.Context, c metadata.Copy, size int64, committed bool) {
	if b.known()[c.Location].space.settle(size, committed); c.Name != "" {
		b.releaseName(ctx, c, committed)
	}
}

func (b *Blobs) releaseName(ctx context.Context, c metadata.Copy, committed bool) {
	defer b.names.release(c.Stray())
	if !committed {
		// If this fails too, the name's lease runs out and it is collected later.
		_ = b.metadata.Abandon(context.WithoutCancel(ctx), c.Stray())
	}
}
