package capacity

import (
	"context"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
)

const (
	// ownBytes is how much of a document comes with its slot, as a transfer's buffer does.
	ownBytes = 256 << 10
	// sharedBytes is for what all documents have above that.
	sharedBytes = 64 << 20
	// A parse may take twenty times a document's size, so those above smallDocument take turns.
	smallDocument = 16 << 10
	parsesAtOnce  = 2
)

// Slots bounds the requests that one API serves at once. A nil one bounds nothing.
type Slots struct {
	most    int64
	taken   atomic.Int64
	shared  atomic.Int64
	refused atomic.Int64
	turns   chan struct{}
	log     zerolog.Logger
}

// NewSlots returns so many slots. The log gets one refusal a minute.
func NewSlots(most int, log zerolog.Logger) *Slots {
	return &Slots{most: int64(most), turns: make(chan struct{}, parsesAtOnce), log: log.Sample(&zerolog.BurstSampler{Burst: 1, Period: time.Minute})}
}

// Taken is the number of requests that are being served.
func (s *Slots) Taken() int64 { return s.taken.Load() }

// Refused is the number of requests that have found no slot, or no memory.
func (s *Slots) Refused() int64 { return s.refused.Load() }

// Slot is one request's right to be served.
type Slot struct {
	slots *Slots
	conn  *conn
	held  int64
}

// Take returns a slot for a request's context, without waiting. Its error is for the client, who should try again.
// Check the client's key first, so that a stranger can take none.
func (s *Slots) Take(ctx context.Context) (Slot, error) {
	if s == nil {
		return Slot{}, nil
	}
	if !addUpTo(&s.taken, 1, s.most) {
		return Slot{}, s.refuse(fmt.Errorf("the limit of %d connections that are served at once is reached", s.most))
	}
	c, counted := ctx.Value(connKey{}).(*conn)
	if counted && !c.serve() {
		s.taken.Add(-1)
		return Slot{}, net.ErrClosed
	}
	return Slot{slots: s, conn: c}, nil
}

// Hold accounts for a document that stays in memory until Release. Its error is like that of Take.
func (s *Slot) Hold(size int64) error {
	if s.slots == nil || size <= ownBytes {
		return nil
	}
	if !addUpTo(&s.slots.shared, size-ownBytes, sharedBytes) {
		return s.slots.refuse(fmt.Errorf("the limit of %d MiB for large documents at once is reached", sharedBytes>>20))
	}
	s.held += size - ownBytes
	return nil
}

// Parse calls parse, once a document of that size has its turn. parse must not wait for a client.
func (s *Slot) Parse(ctx context.Context, size int, parse func() error) error {
	if s.slots == nil || size <= smallDocument {
		return parse()
	}
	select {
	case s.slots.turns <- struct{}{}:
		defer func() { <-s.slots.turns }()
		return parse()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Release gives back the slot and all that it holds. Call it once.
func (s *Slot) Release() {
	if s.conn != nil {
		s.conn.rest()
	}
	if s.slots != nil {
		s.slots.shared.Add(-s.held)
		s.slots.taken.Add(-1)
	}
}

func (s *Slots) refuse(cause error) error {
	s.refused.Add(1)
	s.log.Warn().Err(cause).Msg("answering SlowDown")
	return cause
}

// addUpTo never shows a count above most, which would have another caller refused for nothing.
func addUpTo(count *atomic.Int64, amount, most int64) bool {
	for {
		now := count.Load()
		if now+amount > most {
			return false
		}
		if count.CompareAndSwap(now, now+amount) {
			return true
		}
	}
}
