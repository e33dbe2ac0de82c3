package bandwidth

import (
	"context"
	"slices"
	"sync"
	"time"
)

const (
	// slowestPace is the bytes a second that a stream can count on. A site bears a slow request only so
	// long: Azure allows ten minutes for a megabyte, and S3 fifteen for a signature.
	slowestPace = 4 << 10
	// recount is how often the first in the queue looks for a change of the limit.
	recount = 250 * time.Millisecond
)

// seats bounds the streams that are under way to a site. The others wait before they have begun a
// request, where no timeout runs.
type seats struct {
	mu    sync.Mutex
	taken int64
	// queue holds a channel for each that waits, to tell it to look again.
	queue []chan struct{}
}

// take waits for a seat. rate is this gateway's share of the limit, or 0 once there is none.
func (s *seats) take(ctx context.Context, rate func() int64) (seated bool, err error) {
	nudge := make(chan struct{}, 1)
	s.mu.Lock()
	s.queue = append(s.queue, nudge)
	s.mu.Unlock()
	defer s.leave(nudge)
	for {
		first, seated := s.try(nudge, rate())
		if seated {
			return true, nil
		}
		var again <-chan time.Time
		if first {
			again = time.After(recount)
		}
		select {
		case <-nudge:
		case <-again:
		case <-ctx.Done():
			return false, context.Cause(ctx)
		}
	}
}

func (s *seats) try(nudge chan struct{}, rate int64) (first, seated bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	first = s.queue[0] == nudge
	if seated = first && (rate == 0 || s.taken < max(1, rate/slowestPace)); seated {
		s.taken++
	}
	return first, seated
}

func (s *seats) leave(nudge chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	at := slices.Index(s.queue, nudge)
	s.queue = slices.Delete(s.queue, at, at+1)
	s.nudgeFirst()
}

func (s *seats) release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.taken--
	s.nudgeFirst()
}

func (s *seats) nudgeFirst() {
	if len(s.queue) > 0 {
		signal(s.queue[0])
	}
}

// signal leaves a token in a channel with room for one.
func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
