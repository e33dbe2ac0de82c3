package replicas

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// patience is for how long a site may fail or stay silent before a call gives up.
	patience   = 20 * time.Second
	firstRetry = 100 * time.Millisecond
	lastRetry  = 2 * time.Second
)

// Reader reads one source bucket's replicas for a job, by the source's keys. It is backend.Catalog, but
// rides out a short outage.
type Reader struct {
	site   Site
	bucket string
}

// Reader returns the reader of a source bucket's replicas.
func (s Site) Reader(bucket string) Reader { return Reader{site: s, bucket: bucket} }

func (r Reader) key(key string) string { return r.site.Key(r.bucket, key) }

// outage is a run of failures without progress. The zero value has not begun.
type outage struct {
	end   time.Time
	delay time.Duration
	cause error
}

// deadline returns when the next request must have been answered.
func (o *outage) deadline() time.Time { return cmp.Or(o.end, time.Now().Add(patience)) }

// endure waits after a request that began with the given deadline has failed, or returns why not to try again.
func (o *outage) endure(ctx context.Context, deadline time.Time, err error) error {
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
		return fmt.Errorf("gave up after %s: %w", patience, cmp.Or(o.cause, errors.New("the site does not answer")))
	}
	select {
	case <-time.After(o.delay):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func persist[T any](ctx context.Context, request func(context.Context) (T, error)) (T, error) {
	for trouble := (outage{}); ; {
		deadline := trouble.deadline()
		attempt, cancel := context.WithDeadline(ctx, deadline)
		result, err := request(attempt)
		cancel()
		if err == nil {
			return result, nil
		}
		if err := trouble.endure(ctx, deadline, err); err != nil {
			return result, err
		}
	}
}

// Sorts is backend.Catalog's.
func (r Reader) Sorts(key string) bool { return r.site.Catalog.Sorts(r.key(key)) }

// History is backend.Catalog's.
func (r Reader) History(ctx context.Context, key string) (backend.History, error) {
	history, err := persist(ctx, func(ctx context.Context) (backend.History, error) { return r.site.Catalog.History(ctx, r.key(key)) })
	history.Key = key
	return history, r.listing(err)
}

// Describe is backend.Catalog's.
func (r Reader) Describe(ctx context.Context, key, versionID string) (backend.Description, error) {
	return persist(ctx, func(ctx context.Context) (backend.Description, error) {
		return r.site.Catalog.Describe(ctx, r.key(key), versionID)
	})
}

// List is backend.Catalog's, a key at a time.
func (r Reader) List(ctx context.Context, prefix, resume string) iter.Seq2[backend.History, error] {
	return func(yield func(backend.History, error) bool) {
		var trouble outage
		for {
			deadline, err := r.listOnce(ctx, prefix, resume, &trouble, func(history backend.History) bool {
				resume, trouble = history.Resume, outage{}
				history.Key = strings.TrimPrefix(history.Key, r.key(""))
				return yield(history, nil)
			})
			if err == nil {
				return
			}
			if err := trouble.endure(ctx, deadline, err); err != nil {
				yield(backend.History{}, r.listing(err))
				return
			}
		}
	}
}

// listOnce lists until a request fails, and returns that request's deadline. The time that each takes does not count.
func (r Reader) listOnce(ctx context.Context, prefix, resume string, trouble *outage, each func(backend.History) bool) (time.Time, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	deadline := trouble.deadline()
	watchdog := time.AfterFunc(time.Until(deadline), cancel)
	defer watchdog.Stop()
	for page, err := range r.site.Catalog.List(ctx, r.key(prefix), resume) {
		if watchdog.Stop(); err != nil {
			return deadline, err
		}
		for _, history := range page {
			if !each(history) {
				return deadline, nil
			}
		}
		deadline = trouble.deadline()
		watchdog.Reset(time.Until(deadline))
	}
	return deadline, nil
}

func (r Reader) listing(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot list the site %s: %w", r.site.Name, err)
}
