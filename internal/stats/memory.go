package stats

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// signalBuffer is how many signals a listener may be behind before it misses some.
const signalBuffer = 16

// Memory is the Live of one process.
type Memory struct {
	now func() time.Time

	mu        sync.Mutex
	sites     map[string]*siteFigures
	listeners map[chan string]struct{}
}

type siteFigures struct {
	// slots holds the window and the second in progress, each at its Unix time modulo their number.
	slots     [window + 1]slot
	transfers map[string]followed
}

type slot struct {
	second int64
	amount schemas.Amount
}

type followed struct {
	schemas.Transfer
	touched time.Time
}

// NewMemory returns a Memory with no figures.
func NewMemory() *Memory {
	return &Memory{now: time.Now, sites: map[string]*siteFigures{}, listeners: map[chan string]struct{}{}}
}

func (m *Memory) edit(site string, change func(*siteFigures)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.sites[site] == nil {
		m.sites[site] = &siteFigures{transfers: map[string]followed{}}
	}
	change(m.sites[site])
}

// Sent implements Live.
func (m *Memory) Sent(site string, amount schemas.Amount) {
	second := m.now().Unix()
	m.edit(site, func(f *siteFigures) {
		s := &f.slots[second%int64(len(f.slots))]
		if s.second != second {
			*s = slot{second: second}
		}
		s.amount.Add(amount)
	})
}

// Begin implements Live.
func (m *Memory) Begin(site, upload string, transfer schemas.Transfer) {
	m.edit(site, func(f *siteFigures) {
		if f.expire(m.now()); len(f.transfers) < maxTransfers {
			f.transfers[upload] = followed{Transfer: transfer, touched: m.now()}
		}
	})
}

// Advance implements Live.
func (m *Memory) Advance(site, upload string, bytes int64) {
	m.edit(site, func(f *siteFigures) {
		if transfer, ok := f.transfers[upload]; ok {
			transfer.Sent, transfer.touched = transfer.Sent+bytes, m.now()
			f.transfers[upload] = transfer
		}
	})
}

// End implements Live.
func (m *Memory) End(site, upload string) {
	m.edit(site, func(f *siteFigures) { delete(f.transfers, upload) })
}

func (f *siteFigures) expire(now time.Time) {
	maps.DeleteFunc(f.transfers, func(_ string, transfer followed) bool { return now.Sub(transfer.touched) > transferLife })
}

// Figures implements Live.
func (m *Memory) Figures(_ context.Context, site string) (schemas.Throughput, []schemas.Transfer) {
	var total schemas.Amount
	var transfers []schemas.Transfer
	now := m.now()
	m.edit(site, func(f *siteFigures) {
		for _, s := range f.slots {
			if age := now.Unix() - s.second; age >= 1 && age <= window {
				total.Add(s.amount)
			}
		}
		f.expire(now)
		for _, transfer := range f.transfers {
			transfers = append(transfers, transfer.Transfer)
		}
	})
	return perSecond(total), arrange(transfers)
}

// Resume implements Live.
func (m *Memory) Resume(site string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for listener := range m.listeners {
		select {
		case listener <- site:
		default:
		}
	}
}

// Resumed implements Live.
func (m *Memory) Resumed(ctx context.Context) <-chan string {
	listener := make(chan string, signalBuffer)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.listeners[listener] = struct{}{}
	context.AfterFunc(ctx, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.listeners, listener)
	})
	return listener
}
