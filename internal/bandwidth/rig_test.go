package bandwidth

import (
	"bytes"
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// These tests run in a synctest bubble, so their times are exact, and cost nothing.

// ledger keeps turns as Redis does.
type ledger struct {
	mu       sync.Mutex
	free     time.Time
	bookings int
	down     atomic.Bool
}

func (l *ledger) Book(_ context.Context, _ string, length, slack time.Duration) (time.Duration, error) {
	if l.down.Load() {
		return 0, errors.New("down")
	}
	time.Sleep(5 * time.Millisecond)
	l.mu.Lock()
	defer l.mu.Unlock()
	if earliest := time.Now().Add(-slack); l.free.Before(earliest) {
		l.free = earliest
	}
	wait := max(0, time.Until(l.free))
	l.free, l.bookings = l.free.Add(length), l.bookings+1
	return wait, nil
}

func running(gateways int) func() int { return func() int { return gateways } }

// blank is a body without end, whose bytes do not matter.
type blank struct{}

func (blank) Read(p []byte) (int, error) { return len(p), nil }

// load keeps streams going to one site until the test ends.
type load struct {
	ctx     context.Context
	streams sync.WaitGroup
	rate    atomic.Int64
	sent    atomic.Int64
	open    atomic.Int64
	// silent is set if a Read took longer than maxSilence.
	silent atomic.Bool
}

func newLoad(t *testing.T, rate int64) *load {
	l := &load{ctx: t.Context()}
	l.rate.Store(rate)
	t.Cleanup(func() {
		l.streams.Wait()
		time.Sleep(time.Second) // for the last turn
		assert.False(t, l.silent.Load(), "a stream fell silent")
	})
	return l
}

// add starts workers that send one object after another.
func (l *load) add(limiter *Limiter, workers int, size int64) {
	for range workers {
		l.streams.Go(func() {
			buffer := make([]byte, 32<<10)
			if size <= smallBody {
				buffer = make([]byte, size+bytes.MinRead)
			}
			for l.ctx.Err() == nil {
				l.send(limiter, size, buffer)
			}
		})
	}
}

// smallBody is the most that a backend reads whole, and then sends at once.
const smallBody = 128 << 10

func (l *load) send(limiter *Limiter, size int64, buffer []byte) {
	body := limiter.Reader(l.ctx, "site", l.rate.Load, io.NopCloser(io.LimitReader(blank{}, size)))
	defer body.Close()
	l.open.Add(1)
	defer l.open.Add(-1)
	for l.ctx.Err() == nil {
		began := time.Now()
		n, err := body.Read(buffer)
		if time.Since(began) > maxSilence {
			l.silent.Store(true)
		}
		if size > smallBody {
			l.sent.Add(int64(n))
		} else if errors.Is(err, io.EOF) {
			l.sent.Add(size)
		}
		if err != nil {
			return
		}
		time.Sleep(time.Millisecond) // the link
	}
}

// requireRate holds each of the next few windows to a rate.
func (l *load) requireRate(t *testing.T, want int64) {
	t.Helper()
	const seconds = 3
	for range 3 {
		before := l.sent.Load()
		time.Sleep(seconds * time.Second)
		require.InEpsilon(t, want*seconds, l.sent.Load()-before, 0.1)
	}
}
