package moves

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	scanPage = 1000
	// maxBatch is the most moves that are owed in one transaction, and waited for together.
	maxBatch = 64
	// heavyBytes is how much of a copy counts as one more against the concurrency, so that large ones do not
	// take all of a location's slots from live writes.
	heavyBytes = 4 << 20
)

// walk is one pass over the blobs, under one map of each pool.
type walk struct {
	Kind
	run   *jobs.Run
	spec  schemas.JobSpec
	names []string
	// pools are as the walk began, with the use that the moves planned so far will leave. Only planning touches them.
	pools   map[string]placement.Pool
	premise string

	concurrency int64
	slots       *semaphore.Weighted
	batches     atomic.Int64
	// unwithdrawn is why a batch's moves have stayed. They block their places until the run has ended.
	unwithdrawn atomic.Pointer[error]
}

func newWalk(k Kind, run *jobs.Run, names []string) *walk {
	concurrency := int64(cmp.Or(run.Spec.Concurrency, defaultConcurrency))
	return &walk{Kind: k, run: run, spec: run.Spec, names: names, pools: map[string]placement.Pool{}, concurrency: concurrency, slots: semaphore.NewWeighted(concurrency)}
}

// batch is a stretch of the walk, with what is to be done about it.
type batch struct {
	jobs.Step
	plans  []plan
	weight int64
}

// page is some blobs in the order of the walk. cursor is that before the first, but for its From.
type page struct {
	blobs  []metadata.Placed
	cursor jobs.Cursor
}

func (w *walk) walk(ctx context.Context, from jobs.Cursor) error {
	var placements []metadata.Placement
	var total schemas.Amount
	bySet := w.spec.Kind == schemas.JobHeal || w.spec.Excess
	for _, name := range w.names {
		for _, p := range w.Blobs.Placements(name) {
			if !bySet || w.concerns(w.pools[name], p) {
				placements = append(placements, p)
				total.Add(p.Amount)
			}
		}
	}
	w.run.Estimate(ctx, false, func(context.Context) (schemas.Amount, error) { return total, nil })
	return jobs.Walk(ctx, w.run, func(ctx context.Context) iter.Seq2[batch, error] {
		if bySet {
			return w.plan(ctx, w.inPlacements(ctx, placements, from))
		}
		return w.plan(ctx, w.all(ctx, from))
	}, w.execute)
}

// all yields the blobs that were there when the walk began. Later ones are written by the new map.
func (w *walk) all(ctx context.Context, cursor jobs.Cursor) iter.Seq2[page, error] {
	end := w.Metadata.NewBlobName()
	return func(yield func(page, error) bool) {
		for cursor.From < end {
			blobs, err := w.Metadata.PlacedAfter(ctx, cursor.From, scanPage)
			if err == nil && len(blobs) == 0 || !yield(page{blobs: blobs, cursor: cursor}, err) || len(blobs) < scanPage {
				return
			}
			cursor.From = blobs[len(blobs)-1].Name
		}
	}
}

// inPlacements yields the blobs of some placements, so that the others need not be read.
func (w *walk) inPlacements(ctx context.Context, placements []metadata.Placement, from jobs.Cursor) iter.Seq2[page, error] {
	name := func(p metadata.Placement) string { return p.Pool + " " + strings.Join(p.On, ",") }
	slices.SortFunc(placements, func(a, b metadata.Placement) int { return cmp.Compare(name(a), name(b)) })
	return func(yield func(page, error) bool) {
		for _, p := range placements {
			cursor := jobs.Cursor{Premise: from.Premise, Listing: name(p)}
			if cursor.Listing == from.Listing {
				cursor.From = from.From
			}
			for more := cursor.Listing >= from.Listing; more; {
				blobs, err := w.Metadata.PlacedOn(ctx, p, cursor.From, scanPage)
				if !yield(page{blobs: blobs, cursor: cursor}, err) {
					return
				}
				if more = len(blobs) == scanPage; more {
					cursor.From = blobs[len(blobs)-1].Name
				}
			}
		}
	}
}

// plan cuts pages into batches, each with few enough moves that several are under way at once.
func (w *walk) plan(ctx context.Context, pages iter.Seq2[page, error]) iter.Seq2[batch, error] {
	full := min(max(w.concurrency/4, 1), maxBatch)
	return func(yield func(batch, error) bool) {
		for page, err := range pages {
			var b batch
			for i := 0; err == nil && i < len(page.blobs); i++ {
				if b.Next == (jobs.Cursor{}) {
					err = w.lookAround(ctx)
				}
				b.Next = page.cursor
				if b.Next.From = page.blobs[i].Name; err == nil {
					err = w.consider(ctx, page.blobs[i], &b)
				}
				if err == nil && (b.weight >= full || i == len(page.blobs)-1) {
					if !yield(b, nil) {
						return
					}
					b = batch{}
				}
			}
			if err != nil {
				yield(batch{}, err)
				return
			}
		}
	}
}

// lookAround takes up the locations' health, unless the walk is to stop.
func (w *walk) lookAround(ctx context.Context) error {
	if err := w.interruption(ctx); err != nil {
		return err
	}
	for name, planned := range w.pools {
		pool, err := w.Blobs.Pool(name)
		if err != nil {
			return err
		}
		for i, l := range pool.Locations {
			pool.Locations[i].Used = planned.Location(l.Name).Used
		}
		pool.Version = planned.Version
		w.pools[name] = pool
	}
	return nil
}

// interruption returns why the walk must not go on.
func (w *walk) interruption(ctx context.Context) error {
	premise := ""
	for _, name := range w.names {
		pool, err := w.Blobs.Pool(name)
		if err != nil {
			return err
		}
		premise = withVersion(premise, pool)
	}
	switch {
	case premise != w.premise:
		return errPreempted
	case w.spec.Kind == schemas.JobCleanup && !w.spec.DryRun:
		return w.checkNoRebalance(ctx, w.names)
	default:
		return nil
	}
}
