package moves

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// plan is what is to be done with one blob: copies are made, and once they all are, others removed.
type plan struct {
	blob metadata.Placed
	placement.Shift
}

// reasons returns why the job makes copies, and why it removes them.
func reasons(spec schemas.JobSpec) (toCopy, toRemove metadata.Reason) {
	switch {
	case spec.Kind == schemas.JobRebalance:
		return metadata.ReasonRebalance, metadata.ReasonShifted
	case spec.Kind == schemas.JobHeal, spec.Excess:
		return metadata.ReasonReplacement, metadata.ReasonExcess
	case spec.Force:
		return "", metadata.ReasonForced
	default:
		return "", metadata.ReasonMisplaced
	}
}

// Healable reports whether a heal could do anything now for the blobs of a placement: make a copy that
// they lack, or forget one on a location that has left the config.
func Healable(b *blobs.Blobs, pool placement.Pool, p metadata.Placement) bool {
	if pool.Counted(p.On) >= pool.Factor {
		return pool.Settled(p.On) >= pool.Factor && slices.ContainsFunc(p.On, func(name string) bool { return b.Gone(pool, name) })
	}
	targets := pool.Targets(placement.Blob{Size: 1, On: p.On})
	// The built-in location's small bodies can be read wherever its disk is.
	readable := slices.ContainsFunc(p.On, func(name string) bool { return b.Readable(name) || name == placement.LocalLocation })
	return readable && len(targets) > 0 && !targets[0].Open
}

// concerns reports whether a heal or a cleanup of the excess is to look at a placement.
func (w *walk) concerns(pool placement.Pool, p metadata.Placement) bool {
	if w.spec.Excess {
		return pool.Counted(p.On) > pool.Factor
	}
	return Healable(w.Blobs, pool, p) || pool.Counted(p.On) < pool.Factor && !w.spec.Automatic
}

// consider adds a blob to a batch.
func (w *walk) consider(ctx context.Context, blob metadata.Placed, b *batch) error {
	pool, ours := w.pools[blob.Pool]
	if !ours {
		return nil
	}
	b.Done.Add(blob.Amount())
	if w.spec.Bucket != "" && (blob.Bucket != w.spec.Bucket || !strings.HasPrefix(blob.Key, w.spec.Prefix)) ||
		w.spec.Location != "" && !slices.Contains(blob.On, w.spec.Location) {
		return nil
	}
	if len(blob.On) == 0 {
		if w.spec.Kind != schemas.JobCleanup {
			report(&b.Step, schemas.FindingLost, blob, "", "no copy is known to be good")
		}
		return nil
	}
	shift, short, err := w.decide(ctx, pool, blob)
	if short {
		report(&b.Step, schemas.FindingFailed, blob, "", "too few locations are active, up and have room for its copies")
	}
	if moves := int64(len(shift.To) + len(shift.From)); moves > 0 {
		b.plans, w.pools[blob.Pool] = append(b.plans, plan{blob: blob, Shift: shift}), pool.Shifted(shift, blob.Size)
		b.weight += moves + min(int64(len(shift.To))*blob.Size/heavyBytes, w.concurrency/8)
	}
	return err
}

// decide returns what to do with a blob, and whether that leaves it short of its factor.
func (w *walk) decide(ctx context.Context, pool placement.Pool, blob metadata.Placed) (shift placement.Shift, short bool, err error) {
	placed := placement.Blob{Bucket: blob.Bucket, Key: blob.Key, Size: blob.Size, On: blob.On}
	switch {
	case w.spec.Kind == schemas.JobRebalance:
		return pool.Rebalance(placed), len(pool.Owners(placed)) < pool.Factor, nil
	case w.spec.Kind == schemas.JobCleanup && !w.spec.Excess:
		return placement.Shift{From: pool.Misplaced(placed)}, false, nil
	}
	whole, err := w.Metadata.Blob(ctx, blob.Name)
	switch {
	case errors.Is(err, metadata.ErrNoBlob), err == nil && !slices.Equal(whole.On(), blob.On):
		return shift, false, nil
	case err != nil:
		return shift, false, err
	case w.spec.Excess:
		return placement.Shift{From: blobs.Surplus(pool, whole)}, false, nil
	}
	shift.To = blobs.Missing(pool, whole)
	if pool.Settled(blob.On)+len(shift.To) >= pool.Factor {
		shift.From = slices.DeleteFunc(slices.Clone(blob.On), func(name string) bool { return !w.Blobs.Gone(pool, name) })
	}
	return shift, pool.Counted(blob.On)+len(shift.To) < pool.Factor, nil
}
