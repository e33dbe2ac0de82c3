package bandwidth

import (
	"context"
	"slices"
	"sync"
	"time"
)

const (
	// turn is short, to keep bursts small, and long enough that a site costs the ledger 20 calls a second.
	turn = 50 * time.Millisecond
	// slack lets a gateway make up for a late timer or a round trip. With a turn, it is the largest burst.
	slack = 100 * time.Millisecond
	// ledgerPatience is how long the streams wait for a ledger that has just fallen silent.
	ledgerPatience = 250 * time.Millisecond
)

// lane is one gateway's sending to one site. While anything is in its line, one turn is being booked
// or waited for, on a timer.
type lane struct {
	limiter *Limiter
	site    string
	seats   seats

	mu   sync.Mutex
	rate func() int64
	// credit is what is left of the last turn. It is negative after bytes were lent.
	credit  int64
	line    []*ticket
	booking bool
	// free is when this gateway's own next turn begins, for want of a ledger.
	free time.Time
}

// ticket is the place in line of some bytes that have been read. The lane's lock guards unpaid.
type ticket struct {
	unpaid int64
	// paid is signalled when unpaid falls.
	paid chan struct{}
}

// worth is the bytes that a turn allows.
func worth(rate int64) int64 { return max(1, rate/int64(time.Second/turn)) }

// charge pays for bytes, and returns nil, or a ticket if some of them must wait.
func (l *lane) charge(bytes int64, rate func() int64) *ticket {
	most := worth(rate())
	l.mu.Lock()
	defer l.mu.Unlock()
	// The credit may stem from a higher limit. There is none while others wait.
	l.credit = min(l.credit, most)
	paid := min(bytes, max(0, l.credit))
	if l.credit -= paid; paid == bytes {
		return nil
	}
	t := &ticket{unpaid: bytes - paid, paid: make(chan struct{}, 1)}
	l.line, l.rate = append(l.line, t), rate
	if !l.booking {
		l.booking = true
		time.AfterFunc(0, l.book)
	}
	return t
}

func (l *lane) book() {
	if shared := l.limiter.shared; shared != nil {
		ctx, cancel := context.WithTimeout(context.Background(), ledgerPatience)
		defer cancel()
		if wait, err := shared.Book(ctx, l.site, turn, slack); err == nil {
			time.AfterFunc(wait, func() { l.spend(true) })
			return
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if earliest := time.Now().Add(-slack); l.free.Before(earliest) {
		l.free = earliest
	}
	time.AfterFunc(time.Until(l.free), func() { l.spend(false) })
	l.free = l.free.Add(turn)
}

// spend pays the line from a turn that has begun. Only a turn that no other gateway has is worth the whole rate.
func (l *lane) spend(exclusive bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	rate := l.rate()
	if !exclusive {
		rate = l.limiter.share(rate)
	}
	l.credit += worth(rate)
	for len(l.line) > 0 && (l.credit > 0 || rate == 0) {
		first := l.line[0]
		paid := first.unpaid
		if rate > 0 {
			paid = min(paid, l.credit)
			l.credit -= paid
		}
		if first.unpaid -= paid; first.unpaid == 0 {
			l.line = l.line[1:]
		}
		signal(first.paid)
	}
	if l.booking = len(l.line) > 0; l.booking {
		time.AfterFunc(0, l.book)
	}
}

func (l *lane) unpaid(t *ticket) int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return t.unpaid
}

// lend pays for one byte out of turn, and leaves the rest their place in line.
func (l *lane) lend(t *ticket) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if t.unpaid > 0 {
		t.unpaid--
		l.credit--
	}
}

// withdraw takes a ticket out of the line, so that no turn is spent on bytes that will not be sent.
func (l *lane) withdraw(t *ticket) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.line = slices.DeleteFunc(l.line, func(other *ticket) bool { return other == t })
}
