package blobs

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/internal/health"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// shedView is how old the view of a pool may be that a removal is decided under.
	shedView = 200 * time.Millisecond
	// shedAttempts is how often a removal is decided afresh because something changed meanwhile.
	shedAttempts = 3
)

// Verdict is what became of a copy that was to be removed.
type Verdict struct {
	Outcome metadata.MoveOutcome
	Detail  string
}

func kept(outcome metadata.MoveOutcome, format string, args ...any) Verdict {
	return Verdict{Outcome: outcome, Detail: fmt.Sprintf(format, args...)}
}

// Shed removes a copy of a blob that is in use, if the reason still holds and the copies that are to remain
// prove themselves now. With dryRun it only says what it would do. An error is ours: a location that does not
// answer gives a verdict, and the copy stays.
func (b *Blobs) Shed(ctx context.Context, target schemas.BlobTarget, reason metadata.Reason, dryRun bool) (Verdict, error) {
	for attempt, since := 1, time.Now().Add(-shedView); ; attempt, since = attempt+1, time.Now() {
		if err := b.refreshBy(ctx, since); err != nil {
			return Verdict{}, err
		}
		verdict, err := b.shed(ctx, target, reason, dryRun)
		switch {
		case errors.Is(err, metadata.ErrNoBlob):
			return Verdict{Outcome: metadata.MoveMoot}, nil
		case !errors.Is(err, metadata.ErrCopiesChanged):
			return verdict, err
		case attempt == shedAttempts:
			return kept(metadata.MoveFailed, "%v", err), nil
		}
	}
}

func (b *Blobs) shed(ctx context.Context, target schemas.BlobTarget, reason metadata.Reason, dryRun bool) (Verdict, error) {
	blob, err := b.metadata.Blob(ctx, target.Blob)
	if err != nil {
		return Verdict{}, err
	}
	pool, err := b.Pool(blob.Pool)
	victim, has := blob.CopyOn(target.Location)
	if err != nil || !has || blob.Unused {
		return Verdict{Outcome: metadata.MoveMoot}, err
	}
	gone := b.Gone(pool, victim.Location)
	keepers, verdict := b.keepers(pool, blob, victim, reason, gone)
	if verdict.Outcome != "" {
		return verdict, nil
	}
	witnesses, verdict := b.witnesses(ctx, pool, blob, keepers, reason == metadata.ReasonForced, dryRun)
	if verdict.Outcome == "" && (reason == metadata.ReasonMisplaced || victim.Object != "" && reason != metadata.ReasonForced) && !gone {
		verdict = b.sameAsOwners(ctx, blob, victim)
	}
	switch {
	case verdict.Outcome != "" || ctx.Err() != nil:
		return verdict, ctx.Err()
	case dryRun:
		return Verdict{Outcome: metadata.MoveDone}, nil
	}
	err = b.metadata.Retire(ctx, metadata.Retirement{Blob: blob.Name, Copy: victim, Witnesses: witnesses, MapVersion: pool.Version, Forget: gone})
	if err != nil {
		return Verdict{}, err
	}
	verdict = Verdict{Outcome: metadata.MoveDone}
	// A read that had this copy turns to another, so it needs no delay.
	if h := b.known()[victim.Location]; !gone && !victim.Inline() && (!h.readable() || b.remove(ctx, h, []metadata.Stray{victim.Stray()}) != nil) {
		verdict.Detail = "the location has not removed its bytes yet, and is asked again until it has"
	}
	return verdict, nil
}

// keepers returns the copies that may vouch for the removal of another, or else why it stays.
func (b *Blobs) keepers(pool placement.Pool, blob metadata.Blob, victim metadata.Copy, reason metadata.Reason, gone bool) (keepers []metadata.Copy, _ Verdict) {
	placed := Placed(blob)
	misplaced := reason == metadata.ReasonMisplaced || reason == metadata.ReasonForced
	owners, newest := pool.Owners(placed), victim.Created
	for _, c := range blob.Copies {
		l := pool.Location(c.Location)
		if misplaced && !slices.Contains(owners, c.Location) || c.Is(victim) || c.Damaged || l.Lost || l.State == schemas.LocationMaintenance {
			continue
		}
		if l.Active() || reason == metadata.ReasonExcess && !pool.Location(victim.Location).Active() {
			keepers, newest = append(keepers, c), slices.MaxFunc([]time.Time{newest, c.Created}, time.Time.Compare)
		}
	}
	// Those that are likely to answer, and cheap to ask, go first.
	slices.SortStableFunc(keepers, func(x, y metadata.Copy) int { return b.distance(x) - b.distance(y) })
	switch {
	case pool.Location(victim.Location).State == schemas.LocationMaintenance, misplaced && slices.Contains(owners, victim.Location):
		return nil, Verdict{Outcome: metadata.MoveMoot}
	case reason == metadata.ReasonExcess && !gone && !slices.Contains(Surplus(pool, blob), victim.Location):
		return nil, kept(metadata.MoveFailed, "it is no longer the copy that is least needed")
	case len(keepers) < pool.Factor:
		return nil, kept(metadata.MoveFailed, "only %d of the %d locations that it belongs on have a good copy: rebalance first", len(keepers), pool.Factor)
	case misplaced && b.metadata.Now().Sub(newest) < pool.DontCleanupTime:
		return nil, kept(metadata.MoveEarly, "dontCleanupTime holds it until %s", newest.Add(pool.DontCleanupTime).Format(time.RFC3339))
	default:
		return keepers, Verdict{}
	}
}

// witnesses checks keepers until the factor have proved themselves. By force, one is enough if the others
// answer with other bytes. It never is while one has no copy, or does not answer.
func (b *Blobs) witnesses(ctx context.Context, pool placement.Pool, blob metadata.Blob, keepers []metadata.Copy, force, dryRun bool) (witnesses []metadata.Copy, _ Verdict) {
	var differs, silent error
	for _, c := range keepers {
		var err error
		if h := b.known()[c.Location]; h != nil && !c.Inline() {
			err = h.breaker.Bars(health.Read)
		}
		if err == nil {
			err = b.Check(ctx, blob, c)
		}
		switch {
		case err == nil:
			if witnesses = append(witnesses, c); len(witnesses) == pool.Factor {
				return witnesses, Verdict{}
			}
		case errors.Is(err, ErrDamaged):
			if differs, force = err, force && !errors.Is(err, errMissing); !dryRun {
				b.markDamaged(ctx, blob, c, err)
			}
		default:
			silent = err
		}
	}
	switch {
	case silent != nil:
		return nil, kept(metadata.MoveFailed, "a copy that is to remain could not be checked: %v", silent)
	case force && len(witnesses) > 0:
		return witnesses, Verdict{}
	default:
		return nil, kept(metadata.MoveDiffers, "a copy that is to remain differs: %v", differs)
	}
}

// sameAsOwners checks a misplaced copy itself. One that differs may be all that is left of someone's change.
func (b *Blobs) sameAsOwners(ctx context.Context, blob metadata.Blob, victim metadata.Copy) Verdict {
	err := b.Check(ctx, blob, victim)
	if h := b.known()[victim.Location]; err == nil && victim.Object != "" {
		object, _, lookErr := h.Shelf.Object(ctx, victim.Object)
		if err = b.answered(ctx, h, blob, lookErr); err == nil && !object.Modified.Equal(victim.Modified) {
			err = damage(blob, victim.Location, "has had its metadata changed by someone else")
		}
	}
	switch {
	case err == nil, errors.Is(err, errMissing):
		return Verdict{}
	case errors.Is(err, ErrDamaged):
		return kept(metadata.MoveDiffers, "it differs from its owners' copies: %v", err)
	default:
		return kept(metadata.MoveFailed, "it could not be checked: %v", err)
	}
}

// Surplus returns the locations of the copies that a blob has beyond its factor, least valuable first.
func Surplus(pool placement.Pool, blob metadata.Blob) []string {
	var leftBehind []string
	for _, c := range blob.Copies {
		if slices.ContainsFunc(blob.Copies, func(other metadata.Copy) bool {
			return other.Reason == metadata.ReasonRebalance && !other.Created.Before(c.Created)
		}) {
			leftBehind = append(leftBehind, c.Location)
		}
	}
	return pool.Surplus(Placed(blob), leftBehind)
}
