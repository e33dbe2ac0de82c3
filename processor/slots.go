package processor

import (
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// With no concurrency set, a target starts with usualSlots, and may get mostSlots.
const (
	usualSlots = 64
	mostSlots  = 256
)

// roundPatience is how long a lowered limit waits for a round to end. Large objects may have taken all its slots.
const roundPatience = 5 * time.Second

// slots decides how many of a target's keys run at once. It judges a round of runs at a time, and only runs that began
// after its last decision.
//
// Above the usual number it grows while runs take no longer for it: then they wait for a distant site, and not for
// a full link or busy cores. It falls below when many runs meet an outage, as they do at a site that asks to slow down.
type slots struct {
	limit, usual, most int
	// base is how long a run takes at the usual number.
	base time.Duration
	round
}

type round struct {
	number                int
	running, done, failed int
	began                 time.Time
	took                  time.Duration
	// filled means that a key has had to wait for a slot.
	filled bool
}

func newSlots(concurrency int) *slots {
	if concurrency == 0 {
		return &slots{limit: usualSlots, usual: usualSlots, most: mostSlots}
	}
	return &slots{limit: concurrency, usual: concurrency, most: concurrency}
}

// taken reports whether so many running keys leave no room. Runs of earlier rounds may hang until they time out,
// so they alone keep out neither a probe nor a round's first run.
func (s *slots) taken(running int, probing bool) bool {
	return running >= s.most || running >= s.limit && s.running > 0 && !probing
}

// run is a key's use of a slot.
type run struct {
	round int
	began time.Time
	// telling means that its failure would be news: it is neither a probe, nor of a key that may always fail.
	telling bool
}

func (s *slots) take(now time.Time, telling bool) run {
	s.running++
	return run{round: s.number, began: now, telling: telling}
}

// report takes in how a run ended.
func (s *slots) report(r run, now time.Time, class schemas.Class) {
	if r.round != s.number {
		return
	}
	switch s.running--; {
	case class == schemas.Unavailable && r.telling:
		if s.failed++; s.failed > max(1, s.limit/10) {
			s.decide(max(1, s.usual/8, s.limit*2/3), now)
		}
	case class == "":
		if s.done, s.took = s.done+1, s.took+now.Sub(r.began); s.done >= s.limit {
			s.decide(s.next(s.took/time.Duration(s.done)), now)
		}
	}
}

func (s *slots) raised() int { return min(s.usual, s.limit+max(1, s.limit/16)) }

// relax lets a lowered limit rise with time alone.
func (s *slots) relax(now time.Time) {
	if s.limit < s.usual && s.filled && now.Sub(s.began) >= roundPatience {
		s.decide(s.raised(), now)
	}
}

func (s *slots) next(mean time.Duration) int {
	if s.limit <= s.usual || mean < s.base {
		s.base = mean
	}
	switch {
	case s.limit < s.usual:
		return s.raised()
	case !s.filled || mean > s.base*7/5:
		return max(s.usual, s.limit*2/3)
	case mean < s.base*6/5:
		return min(s.most, s.limit*3/2)
	default:
		return s.limit
	}
}

func (s *slots) decide(limit int, now time.Time) {
	s.limit, s.round = limit, round{number: s.number + 1, began: now}
}
