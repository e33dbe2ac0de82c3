// Package patience owns how a job rides out a short outage of a backend, and gives up on a long one. Only
// an error of the class Unavailable is tried again.
package patience

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// limit is for how long a backend may fail or stay silent before a call gives up.
	limit      = 20 * time.Second
	firstRetry = 100 * time.Millisecond
	lastRetry  = 2 * time.Second
)

// Outage is a run of failures without progress. The zero value has not begun.
type Outage struct {
	end   time.Time
	delay time.Duration
	cause error
}

// Deadline returns when the next request must have been answered.
func (o *Outage) Deadline() time.Time { return cmp.Or(o.end, time.Now().Add(limit)) }

// Endure waits after a request that began with the given deadline has failed, or returns why not to try again.
func (o *Outage) Endure(ctx context.Context, deadline time.Time, err error) error {
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case schemas.ClassOf(err) != schemas.Unavailable:
		return err
	case time.Now().Before(deadline):
		o.cause = err
	}
	o.end, o.delay = deadline, min(max(2*o.delay, firstRetry), lastRetry)
	if time.Until(o.end) <= o.delay {
		return fmt.Errorf("gave up after %s: %w", limit, cmp.Or(o.cause, errors.New("it does not answer")))
	}
	return periodic.Sleep(ctx, o.delay)
}

// Call repeats a short request that changes nothing.
func Call[T any](ctx context.Context, request func(context.Context) (T, error)) (T, error) {
	for trouble := (Outage{}); ; {
		deadline := trouble.Deadline()
		attempt, cancel := context.WithDeadline(ctx, deadline)
		result, err := request(attempt)
		cancel()
		if err == nil {
			return result, nil
		}
		if err := trouble.Endure(ctx, deadline, err); err != nil {
			return result, err
		}
	}
}

// Pages is a listing that yields once for each request, from a place on.
type Pages[T any] func(ctx context.Context, resume string) iter.Seq2[[]T, error]

// List yields a listing's items one by one. After a failure it goes on from the place that after gives for the last.
func List[T any](ctx context.Context, pages Pages[T], resume string, after func(T) string) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var trouble Outage
		for {
			deadline, err := listOnce(ctx, pages, resume, &trouble, func(item T) bool {
				resume, trouble = after(item), Outage{}
				return yield(item, nil)
			})
			if err == nil {
				return
			}
			if err := trouble.Endure(ctx, deadline, err); err != nil {
				var none T
				yield(none, err)
				return
			}
		}
	}
}

// listOnce lists until a request fails, and returns that request's deadline. The time that each takes does not count.
func listOnce[T any](ctx context.Context, pages Pages[T], resume string, trouble *Outage, each func(T) bool) (time.Time, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	deadline := trouble.Deadline()
	watchdog := time.AfterFunc(time.Until(deadline), cancel)
	defer watchdog.Stop()
	for page, err := range pages(ctx, resume) {
		if watchdog.Stop(); err != nil {
			return deadline, err
		}
		for _, item := range page {
			if !each(item) {
				return deadline, nil
			}
		}
		deadline = trouble.Deadline()
		watchdog.Reset(time.Until(deadline))
	}
	return deadline, nil
}
