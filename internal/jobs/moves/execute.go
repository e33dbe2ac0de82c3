package moves

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	firstPoll = 5 * time.Millisecond
	lastPoll  = 250 * time.Millisecond
	// slowBatch is how long a batch takes before the job says what it waits for.
	slowBatch = 5 * time.Second
	// withdrawTimeout is short, since the pools' keeper withdraws what a run leaves.
	withdrawTimeout = 3 * time.Second
)

func report(step *jobs.Step, kind schemas.FindingKind, blob metadata.Placed, location, detail string) {
	step.Findings = append(step.Findings, schemas.Finding{Kind: kind, Bucket: blob.Bucket, Key: blob.Key, Location: location, Size: blob.Size, Detail: detail})
	if kind != schemas.FindingPlanned && kind != schemas.FindingKept {
		step.Remaining++
	}
}

func (w *walk) execute(ctx context.Context, _ *jobs.Visit, b batch) (jobs.Step, error) {
	if len(b.plans) == 0 {
		return b.Step, nil
	}
	weight := min(b.weight, w.concurrency)
	if err := w.slots.Acquire(ctx, weight); err != nil {
		return b.Step, err
	}
	defer w.slots.Release(weight)
	toCopy, toRemove := reasons(w.spec)
	unfinished, err := w.carryOut(ctx, &b, toCopy, func(p plan) []string { return p.To })
	if err == nil {
		b.plans = slices.DeleteFunc(b.plans, func(p plan) bool { return unfinished[p.blob.Name] })
		_, err = w.carryOut(ctx, &b, toRemove, func(p plan) []string { return p.From })
	}
	return b.Step, err
}

// carryOut has one half of a batch's plans done, and returns the blobs for which it was not.
func (w *walk) carryOut(ctx context.Context, b *batch, reason metadata.Reason, locations func(plan) []string) (unfinished map[string]bool, err error) {
	tag := fmt.Sprintf("%s/%d", w.run.Tag(), w.batches.Add(1))
	blobs := map[string]metadata.Placed{}
	var orders []metadata.Order
	var ended []metadata.Move
	for _, p := range b.plans {
		order := metadata.Order{Blob: p.blob, Exact: reason == metadata.ReasonReplacement || w.spec.Excess}
		for _, location := range locations(p) {
			move := metadata.Move{BlobTarget: schemas.BlobTarget{Location: location, Blob: p.blob.Name}, Reason: reason, Job: tag}
			if move, err = w.tryHere(ctx, p, move); err != nil {
				return nil, err
			} else if move.Outcome == "" {
				order.Moves = append(order.Moves, move)
			} else {
				ended = append(ended, move)
			}
		}
		if blobs[p.blob.Name] = p.blob; len(order.Moves) > 0 {
			orders = append(orders, order)
		}
	}
	awaited, err := w.await(ctx, tag, orders, blobs)
	unfinished = map[string]bool{}
	for _, move := range append(ended, awaited...) {
		w.account(&b.Step, blobs[move.Blob], move)
		unfinished[move.Blob] = unfinished[move.Blob] || move.Outcome != metadata.MoveDone && move.Outcome != metadata.MoveMoot
	}
	return unfinished, err
}

// tryHere gives an outcome to a move that needs no processor: one of a dry run, or on a location that has none.
func (w *walk) tryHere(ctx context.Context, p plan, move metadata.Move) (metadata.Move, error) {
	pool, err := w.Blobs.Pool(p.blob.Pool)
	removes := move.Reason.Kind() == schemas.KindCleanup
	switch {
	case err != nil:
		return move, err
	case w.spec.DryRun && (!removes || len(p.To) > 0):
		move.Outcome = metadata.MoveDone
	case removes && (w.spec.DryRun || w.Blobs.Gone(pool, move.Location)):
		verdict, err := w.Blobs.Shed(ctx, move.BlobTarget, move.Reason, w.spec.DryRun)
		move.Outcome, move.Detail = verdict.Outcome, verdict.Detail
		return move, err
	}
	return move, nil
}

// await owes moves, and returns them once they have ended. One that is dropped as needless is left out.
func (w *walk) await(ctx context.Context, tag string, orders []metadata.Order, blobs map[string]metadata.Placed) (ended []metadata.Move, err error) {
	if len(orders) == 0 {
		return nil, nil
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), withdrawTimeout)
		defer cancel()
		if failure := w.Metadata.Withdraw(ctx, tag); failure != nil {
			w.unwithdrawn.Store(&failure)
			err = cmp.Or(err, failure)
		}
	}()
	defer w.run.Waiting("")
	for began, poll := time.Now(), firstPoll; ; poll = min(poll*3/2, lastPoll) {
		if err := w.interruption(ctx); err != nil {
			return nil, err
		}
		orders = slices.DeleteFunc(orders, func(order metadata.Order) bool {
			for _, move := range order.Moves {
				if move.Outcome, move.Detail = metadata.MoveFailed, w.hopeless(ctx, order.Blob, move); move.Detail != "" {
					ended = append(ended, move)
					return true
				}
			}
			return false
		})
		if len(orders) > 0 {
			if orders, err = w.Metadata.Owe(ctx, orders); err != nil {
				return nil, err
			}
		}
		if err := periodic.Sleep(ctx, poll); err != nil {
			return nil, err
		}
		moves, err := w.Metadata.Moves(ctx, tag)
		if err != nil {
			return nil, err
		}
		open := slices.DeleteFunc(slices.Clone(moves), func(move metadata.Move) bool { return move.Outcome != "" })
		if len(open)+len(orders) == 0 {
			return append(ended, moves...), nil
		}
		// Ended moves keep their places too, and the job that blocks our orders may be waiting for those.
		if len(open) == 0 && len(moves) > 0 {
			if err := w.Metadata.Withdraw(ctx, tag); err != nil {
				return nil, err
			}
			ended = append(ended, moves...)
		}
		for _, move := range open {
			if why := w.hopeless(ctx, blobs[move.Blob], move); why != "" {
				if err := w.Metadata.EndMove(ctx, move.BlobTarget, metadata.MoveFailed, why); err != nil {
					return nil, err
				}
			}
		}
		if len(open) > 0 && time.Since(began) > slowBatch {
			w.run.Waiting("the processors of the location " + open[0].Location)
		}
	}
}

// hopeless says why a copy cannot be made while things stay as they are, or nothing. The job goes on
// without it, since one location that is down must not hold up the rest.
func (w *walk) hopeless(ctx context.Context, blob metadata.Placed, move metadata.Move) string {
	pool, err := w.Blobs.Pool(blob.Pool)
	if err != nil || move.Reason.Kind() == schemas.KindCleanup {
		return ""
	}
	if pool.Location(move.Location).Open {
		_, cause := w.Blobs.Down(move.Location)
		return "the location is down: " + cause
	}
	if slices.ContainsFunc(blob.On, w.Blobs.Readable) {
		return ""
	}
	whole, err := w.Metadata.Blob(ctx, blob.Name)
	if err != nil || slices.ContainsFunc(whole.Copies, func(c metadata.Copy) bool { return !c.Damaged && (c.Inline() || w.Blobs.Readable(c.Location)) }) {
		return ""
	}
	return "every location that has a copy is down"
}

func (w *walk) account(step *jobs.Step, blob metadata.Placed, move metadata.Move) {
	removes := move.Reason.Kind() == schemas.KindCleanup
	switch move.Outcome {
	case metadata.MoveMoot:
		return
	case metadata.MoveEarly:
		report(step, schemas.FindingKept, blob, move.Location, move.Detail)
		return
	case metadata.MoveDiffers:
		report(step, schemas.FindingDiffers, blob, move.Location, move.Detail)
		return
	case metadata.MoveDone:
	default:
		report(step, schemas.FindingFailed, blob, move.Location, move.Detail)
		return
	}
	action := "a copy would be made there"
	if removes {
		action = "the copy there would be removed"
		step.Removed.Add(blob.Amount())
		step.Carry(move.Location, schemas.Traffic{Removed: blob.Amount()})
		if move.Detail != "" {
			w.run.Note("Some copies no longer count, but " + move.Detail + ".")
		}
	} else {
		step.Moved.Add(blob.Amount())
		step.Carry(move.Location, schemas.Traffic{Received: blob.Amount()})
		if move.Detail != "" {
			step.Carry(move.Detail, schemas.Traffic{Sent: blob.Amount()})
		}
	}
	if w.spec.DryRun {
		report(step, schemas.FindingPlanned, blob, move.Location, action)
	}
}
