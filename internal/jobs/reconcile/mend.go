package reconcile

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	firstPoll = 5 * time.Millisecond
	lastPoll  = 250 * time.Millisecond
	// slowCopy is how long a replacement takes before the job says what it waits for.
	slowCopy = 5 * time.Second
)

// mend has a damaged copy made again from another, and reports how that went. gone means that the
// location has nothing in its place.
func (v *visit) mend(ctx context.Context, d damage, gone bool) error {
	imported := d.copy.Object != ""
	kind, detail, wayOut := schemas.FindingDiffers, d.cause.Error(), ""
	if gone {
		kind = schemas.FindingMissing
	}
	if imported {
		var err error
		if detail, wayOut, err = v.importTrouble(ctx, d.blob, gone); err != nil {
			return err
		}
	}
	before := slices.DeleteFunc(d.blob.On(), func(name string) bool { return name == d.copy.Location })
	if !v.spec.DryRun {
		if err := v.Blobs.SetDamaged(ctx, d.blob, d.copy, true); err != nil {
			return err
		}
	}
	lost := func() { v.leave(schemas.FindingLost, detail+", and no other copy is good"+wayOut) }
	switch {
	case len(before) == 0:
		lost()
		return nil
	case v.spec.DryRun:
		v.leave(kind, detail+"; it would be made again from another copy")
		return nil
	case imported && gone:
		// Its row would bar the location from holding a copy of ours.
		if err := v.retire(ctx, d, 1); err != nil {
			return err
		}
	}
	blob, pool, err := v.replace(ctx, d.blob.Name)
	if err != nil || blob.Unused {
		return err
	}
	for _, name := range blob.On() {
		if !slices.Contains(before, name) {
			v.step.Carry(name, schemas.Traffic{Received: v.amount()})
		}
	}
	stays := slices.ContainsFunc(blob.Copies, d.copy.Is)
	switch {
	case len(blob.On()) == 0:
		lost()
	case imported && stays:
		v.leave(kind, detail+wayOut)
	case pool.Counted(blob.On()) < pool.Factor:
		v.tell(kind, detail).Resent = true
		v.leave(schemas.FindingFailed, "its replacement did not come: healing tries again once a location is up and has room")
	default:
		if v.tell(kind, detail).Resent = true; stays { // the replacement went to another location
			return v.retire(ctx, d, pool.Factor)
		}
	}
	return nil
}

// retire ends a damaged copy if enough others prove themselves now. An imported object is left where it is.
func (v *visit) retire(ctx context.Context, d damage, enough int) error {
	blob, pool, err := v.withPool(ctx, d.blob.Name)
	if err != nil {
		return err
	}
	r := metadata.Retirement{Blob: blob.Name, Copy: d.copy, MapVersion: pool.Version, Forget: d.copy.Object != ""}
	for _, c := range blob.Copies {
		if len(r.Witnesses) < enough && !c.Damaged && !c.Is(d.copy) && !pool.Location(c.Location).Open && v.Blobs.Check(ctx, blob, c) == nil {
			r.Witnesses = append(r.Witnesses, c)
		}
	}
	if len(r.Witnesses) < enough {
		return ctx.Err()
	}
	if err := v.Metadata.Retire(ctx, r); !errors.Is(err, metadata.ErrCopiesChanged) {
		return err
	}
	return nil
}

func (v *visit) withPool(ctx context.Context, name string) (metadata.Blob, placement.Pool, error) {
	blob, err := v.Metadata.Blob(ctx, name)
	if err != nil {
		return blob, placement.Pool{}, err
	}
	pool, err := v.Blobs.Pool(blob.Pool)
	return blob, pool, err
}

// replace owes the copies that a blob lacks, and returns it once they have come or cannot.
func (v *visit) replace(ctx context.Context, name string) (metadata.Blob, placement.Pool, error) {
	blob, pool, err := v.withPool(ctx, name)
	if err != nil {
		return blob, pool, err
	}
	// Marking a copy owes nothing if it was marked before, nor where its own row stood in the way.
	var orders []metadata.Order
	for _, location := range blobs.Missing(pool, blob) {
		move := metadata.Move{BlobTarget: schemas.BlobTarget{Location: location, Blob: name}, Reason: metadata.ReasonReplacement}
		orders = append(orders, metadata.Order{Blob: metadata.Placed{Name: name}, Moves: []metadata.Move{move}})
	}
	if len(orders) > 0 {
		if _, err := v.Metadata.Owe(ctx, orders); err != nil {
			return blob, pool, err
		}
	}
	defer v.run.Waiting("")
	for began, poll := time.Now(), firstPoll; ; poll = min(poll*3/2, lastPoll) {
		// The moves are read first: a copy is recorded as its move ends.
		awaited, err := v.awaited(ctx, pool, name)
		if err != nil {
			return blob, pool, err
		}
		blob, pool, err = v.withPool(ctx, name)
		readable := slices.ContainsFunc(blob.Copies, func(c metadata.Copy) bool { return !c.Damaged && (c.Inline() || !pool.Location(c.Location).Open) })
		if err != nil || awaited == "" || !readable || pool.Counted(blob.On()) >= pool.Factor {
			return blob, pool, err
		}
		if time.Since(began) > slowCopy {
			v.run.Waiting("the processors of the location " + awaited)
		}
		if err := periodic.Sleep(ctx, poll); err != nil {
			return blob, pool, err
		}
	}
}

// awaited returns a location that is up and is owed a copy of a blob, if there is one.
func (v *visit) awaited(ctx context.Context, pool placement.Pool, blob string) (string, error) {
	for _, l := range pool.Locations {
		move, owed, err := v.Metadata.Move(ctx, schemas.BlobTarget{Location: l.Name, Blob: blob})
		if err != nil || owed && !l.Open && move.Reason.Kind() != schemas.KindCleanup {
			return l.Name, err
		}
	}
	return "", nil
}
