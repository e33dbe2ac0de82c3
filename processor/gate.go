package processor

import (
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// outageStreak is how many Unavailable results in a row mean that the target is down.
	outageStreak = 5
	pausedProbe  = 250 * time.Millisecond
	// A probe that outlasts its patience no longer keeps the next one waiting. It may be a large
	// object on its way to a site that is back, or a request that will hang until it times out.
	downPatience   = 5 * time.Second
	pausedPatience = time.Second
)

type gateState int

const (
	gateOpen gateState = iota
	gateDown
	gatePaused
)

// gate decides when a target may be sent work. While it is closed, one key at a time probes the target.
type gate struct {
	jitter func() float64
	state  gateState
	// Runs are numbered as they are admitted. Those up to staleRun began in an earlier state.
	lastRun, staleRun int
	streak            int
	// busyUntil holds other probes back while one runs.
	busyUntil time.Time
	// Keys that have never failed have their own, lower count of failed probes. So keys that
	// always fail may close the gate, but do not make a healthy key wait for long.
	failedKeys, freshKeys probing
}

// probing is the backoff of one kind of probe.
type probing struct {
	failures int
	next     time.Time
}

// opensAt returns the time from which a key may run.
func (g *gate) opensAt(fresh bool) time.Time {
	switch {
	case g.state == gateOpen:
		return time.Time{}
	case fresh:
		return later(g.busyUntil, g.freshKeys.next)
	default:
		return later(g.busyUntil, g.failedKeys.next)
	}
}

// admit notes that a run starts, and returns its number.
func (g *gate) admit(now time.Time) int {
	switch g.state {
	case gateDown:
		g.busyUntil = now.Add(downPatience)
	case gatePaused:
		g.busyUntil = now.Add(pausedPatience)
	case gateOpen:
	}
	g.lastRun++
	return g.lastRun
}

// report takes in how a run ended.
func (g *gate) report(run int, fresh bool, class schemas.Class, now time.Time) {
	if run == g.lastRun {
		g.busyUntil = time.Time{}
	}
	answered := class != schemas.Unavailable && class != schemas.Paused
	switch {
	case answered && (g.state != gatePaused || run > g.staleRun):
		// A refusal opens the gate too. Only a site that is up refuses, and at the pace of
		// probes a backlog would take hours to become FAILED.
		g.streak = 0
		g.enter(gateOpen)
	case run <= g.staleRun:
	case class == schemas.Paused:
		g.enter(gatePaused)
		g.freshKeys.next = now.Add(pausedProbe)
		g.failedKeys.next = g.freshKeys.next
	case g.state == gateOpen && g.streak+1 < outageStreak:
		g.streak++
	default:
		g.enter(gateDown)
		g.backOff(&g.failedKeys, now)
		if fresh {
			g.backOff(&g.freshKeys, now)
		}
	}
}

// probeNow ends the wait of a paused site's next probe, which finds out whether the pause is over.
func (g *gate) probeNow() {
	if g.state == gatePaused {
		g.freshKeys.next, g.failedKeys.next = time.Time{}, time.Time{}
	}
}

func (g *gate) enter(state gateState) {
	if state != g.state {
		*g = gate{jitter: g.jitter, state: state, lastRun: g.lastRun, staleRun: g.lastRun}
	}
}

func (g *gate) backOff(p *probing, now time.Time) {
	p.failures++
	p.next = now.Add(backoff(p.failures, maxBackoff, g.jitter))
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
