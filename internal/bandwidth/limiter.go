// Package bandwidth owns the limit on the bytes that a gateway sends to each site.
//
// A site's time is cut into short turns, each worth what the limit allows in that time. A gateway
// with bytes to send books the next free turn, and spends it on its streams in the order they asked.
package bandwidth

import (
	"context"
	"io"
	"sync"
	"time"
)

// Ledger is where the gateways of an installation book their turns.
type Ledger interface {
	// Book takes the site's next free turn of that length, and returns the time until it begins, or 0
	// if it has. Time that nobody booked can still be had for as long as slack.
	// While the ledger is known to be down, Book fails at once.
	Book(ctx context.Context, site string, length, slack time.Duration) (time.Duration, error)
}

// Limiter paces the streams of one gateway. It is safe for concurrent use, and does nothing between streams.
type Limiter struct {
	shared   Ledger
	gateways func() int

	mu    sync.Mutex
	lanes map[string]*lane
}

// New returns a Limiter. gateways tells how many are running, and must be cheap. If shared is nil, and
// whenever it fails, this gateway keeps to its equal share of each limit.
func New(shared Ledger, gateways func() int) *Limiter {
	return &Limiter{shared: shared, gateways: gateways, lanes: map[string]*lane{}}
}

// Reader returns body, slowed so that all the site's streams together keep to rate, in bytes a second.
// rate must be cheap. It is asked as the stream goes, and 0 means no limit.
//
// While the site has as many streams as the limit can feed, Reader waits for one to be closed. So call
// it before the request to the site begins, and always close the result, which closes body. A Read
// then waits no longer than a second for the limit, and fails if ctx ends meanwhile.
func (l *Limiter) Reader(ctx context.Context, site string, rate func() int64, body io.ReadCloser) io.ReadCloser {
	s := &stream{ctx: ctx, rate: rate, body: body, lane: l.lane(site)}
	if rate() > 0 {
		s.seated, s.err = s.lane.seats.take(ctx, func() int64 { return l.share(rate()) })
	}
	return s
}

func (l *Limiter) lane(site string) *lane {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.lanes[site] == nil {
		l.lanes[site] = &lane{limiter: l, site: site}
	}
	return l.lanes[site]
}

// share is this gateway's equal part of a rate. It is 0 only if the rate is.
func (l *Limiter) share(rate int64) int64 {
	gateways := int64(max(1, l.gateways()))
	return (rate + gateways - 1) / gateways
}
