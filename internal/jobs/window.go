package jobs

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// queueTime is for how long a job's entries may keep a live write waiting behind them.
	queueTime = 500 * time.Millisecond
	// minWindow leaves half of a processor's default slots free, however slow the objects are.
	minWindow = 32
	maxWindow = 2048
	// starvation is how long a job waits for a backlog of others' to clear, before it takes the least window.
	starvation = time.Second
	// maxRefusals is how many replicas may fail with none completing, before the job stops sending.
	maxRefusals = 256

	firstPoll = 10 * time.Millisecond
	lastPoll  = 250 * time.Millisecond
)

// Window meters the replicas that a job makes PENDING. They share a queue with live writes, so the job
// only tops it up while it is short. It is safe for concurrent use.
type Window struct {
	run *Run

	// turn guards the rest. It is held while the site is awaited, so the wait for it ends with a context.
	turn         *semaphore.Weighted
	size, credit int64
	// owing counts the calls that have taken credit, and whose replicas may not show as PENDING yet.
	owing sync.WaitGroup
	// admitted is a time by which all that the job has owed was PENDING.
	admitted time.Time
	// measured is when the site's outcomes were base.
	measured time.Time
	base     schemas.Outcomes
	refusals int64
}

// Window returns a window on the job's site and range.
func (r *Run) Window() *Window {
	return &Window{run: r, turn: semaphore.NewWeighted(1), size: minWindow}
}

// Owe waits until the job may owe n more replicas, and then calls owe.
func (w *Window) Owe(ctx context.Context, n int64, owe func() error) error {
	if err := w.take(ctx, n); err != nil {
		return err
	}
	defer w.owing.Done()
	return owe()
}

func (w *Window) take(ctx context.Context, n int64) error {
	if err := w.turn.Acquire(ctx, 1); err != nil {
		return err
	}
	defer w.turn.Release(1)
	if began := time.Now(); w.credit <= 0 {
		w.owing.Wait()
		w.admitted = w.run.store.Now()
		err := w.await(ctx, time.Time{}, func(site metadata.Site, own schemas.Amount) (bool, error) {
			if w.measure(site); w.refusals >= maxRefusals {
				return false, fmt.Errorf("%d replicas in a row have FAILED: see why with afterbeat failed list --site %s", w.refusals, site.Name)
			}
			if w.credit = w.size - site.Pending.Count; w.credit <= 0 && time.Since(began) > starvation {
				w.credit = minWindow - own.Count
			}
			return w.credit > 0, nil
		})
		if err != nil {
			return err
		}
	}
	w.credit -= n
	w.owing.Add(1)
	return nil
}

// Drain waits until nothing in the job's range that is PENDING now still is, or until a deadline if that is not zero.
func (w *Window) Drain(ctx context.Context, deadline time.Time) error {
	if err := w.turn.Acquire(ctx, 1); err != nil {
		return err
	}
	defer w.turn.Release(1)
	w.admitted = w.run.store.Now()
	defer w.show(schemas.Amount{})
	return w.await(ctx, deadline, func(_ metadata.Site, own schemas.Amount) (bool, error) { return own.Count == 0, nil })
}

func (w *Window) await(ctx context.Context, deadline time.Time, ready func(site metadata.Site, own schemas.Amount) (bool, error)) error {
	store, spec, began := w.run.store, w.run.Spec, time.Now()
	defer w.run.Waiting("")
	for poll := firstPoll; deadline.IsZero() || time.Now().Before(deadline); poll = min(2*poll, lastPoll) {
		sites, err := store.Sites(ctx)
		if err != nil {
			return err
		}
		site := metadata.Site{Name: spec.Site}
		if at := slices.IndexFunc(sites, func(site metadata.Site) bool { return site.Name == spec.Site }); at >= 0 {
			site = sites[at]
		}
		own, err := store.PendingIn(ctx, metadata.Range{Bucket: spec.Bucket, Prefix: spec.Prefix, Limit: maxWindow}, spec.Site, w.admitted)
		if err != nil {
			return err
		}
		w.show(own)
		if ok, err := ready(site, own); ok || err != nil {
			return err
		}
		if site.Paused {
			w.run.Waiting("the site " + site.Name + ", which is paused")
		} else if time.Since(began) > tolerableLag {
			w.run.Waiting(fmt.Sprintf("the site %s, where %d replicas are PENDING", site.Name, site.Pending.Count))
		}
		if err := periodic.Sleep(ctx, poll); err != nil {
			return err
		}
	}
	return nil
}

// measure sizes the window to what the site gets through in queueTime.
func (w *Window) measure(site metadata.Site) {
	elapsed := time.Since(w.measured)
	if elapsed < queueTime/2 {
		return
	}
	if !w.measured.IsZero() {
		completed, failed := site.Completions.Count-w.base.Completions.Count, site.Failures.Count-w.base.Failures.Count
		w.size = min(max(int64(float64(completed+failed)*queueTime.Seconds()/elapsed.Seconds()), minWindow), maxWindow)
		if w.refusals += failed; completed > 0 {
			w.refusals = 0
		}
	}
	w.measured, w.base = time.Now(), site.Outcomes
}

func (w *Window) show(outstanding schemas.Amount) {
	w.run.mu.Lock()
	defer w.run.mu.Unlock()
	w.run.outstanding = outstanding
}
