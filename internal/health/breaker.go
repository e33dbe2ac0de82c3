package health

import (
	"context"
	"sync"
	"time"
)

// tripAt is how many failures in a row open a breaker.
const tripAt = 3

// Access is a kind of request. A location that can be read may still refuse every write, so each kind
// has its own run of failures.
type Access int

// The kinds of request.
const (
	Read Access = iota
	Write
)

// Breaker is a location's circuit breaker. It refuses nothing by itself: callers go round a location
// whose breaker is open, if they can. The zero value is closed, and it is safe for concurrent use.
type Breaker struct {
	mu       sync.Mutex
	failures [Write + 1]int
	// answered means that any request has succeeded.
	answered bool
	cause    error
	since    time.Time
	// watchers end the requests that have somewhere else to go.
	watchers map[*context.CancelCauseFunc]Access
}

// Observe notes how a request ended. An answer of "not found" is a success.
func (b *Breaker) Observe(access Access, err error, now time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.failures[access]++; err == nil {
		b.failures[access], b.answered = 0, true
	} else {
		b.cause = err
	}
	if !b.bars(Write) {
		b.since = time.Time{}
	} else if b.since.IsZero() {
		b.since = now
	}
	if b.failures[access] == tripAt {
		for cancel, watched := range b.watchers {
			if b.bars(watched) {
				(*cancel)(err)
			}
		}
	}
}

// Trip opens the breaker at once, for a location that is known to be gone.
func (b *Breaker) Trip(cause error, now time.Time) {
	for range tripAt {
		b.Observe(Read, cause, now)
	}
}

// bars is false for reads while only writes fail: a disk that has turned read-only must still be emptied.
func (b *Breaker) bars(access Access) bool {
	return max(b.failures[Read], b.failures[access]) >= tripAt
}

// Bars returns the latest failure if a kind of request is to go round the location, and otherwise nil.
func (b *Breaker) Bars(access Access) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.bars(access) {
		return b.cause
	}
	return nil
}

// Open returns since when the breaker has been open and the latest failure, or zero and nil.
func (b *Breaker) Open() (since time.Time, cause error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.since.IsZero() {
		return time.Time{}, nil
	}
	return b.since, b.cause
}

// Failing reports whether the latest request of a kind failed.
func (b *Breaker) Failing(access Access) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.failures[access] > 0
}

// Proven reports whether the location has answered, and nothing has failed since. A breaker that is new is only closed.
func (b *Breaker) Proven() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.answered && b.failures == [Write + 1]int{}
}

// Watch returns a context that ends if the breaker comes to bar a kind of request, so that a request to a location that has
// fallen silent need not wait for its timeout.
func (b *Breaker) Watch(ctx context.Context, access Access) (watched context.Context, release func()) {
	watched, cancel := context.WithCancelCause(ctx)
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.watchers == nil {
		b.watchers = map[*context.CancelCauseFunc]Access{}
	}
	b.watchers[&cancel] = access
	return watched, func() {
		cancel(nil)
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.watchers, &cancel)
	}
}
