package processor

import (
	"maps"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// key is an unfinished key. At any time it is running, in one of the two lines, or in backoff.
type key struct {
	name keyName
	task task
	// covered holds the entries that the present or next run answers for. Entries that arrive
	// during a run go to uncovered, as the run may already have read the state they announce.
	covered, uncovered oldest
	// run is the gate's number for the present run, or 0.
	run  int
	slot run
	// outages and refusals count the failed runs since the last that succeeded.
	outages, refusals int
	// due is the end of the backoff, and refused is its reason.
	due     time.Time
	refused bool
}

func (k *key) fresh() bool { return k.outages == 0 }

// schedule decides which keys of a target run when, and which offsets may be committed. It does no
// I/O and reads no clock, and its size depends only on the number of unfinished keys.
type schedule struct {
	gate    *gate
	slots   *slots
	window  int
	keys    map[keyName]*key
	running int
	// The keys that may run wait in two lines: those that have not met an outage, and the others.
	freshLine, failedLine []*key
	failedLineNext        bool
	// backingOff is sorted by due.
	backingOff []*key
	// unread is, for each partition, the first offset that the schedule has not been shown.
	unread map[int]int64
}

func newSchedule(g *gate, slots *slots, window int) *schedule {
	return &schedule{gate: g, slots: slots, window: window, keys: map[keyName]*key{}, unread: map[int]int64{}}
}

func (s *schedule) full() bool { return len(s.keys) >= s.window }

func (s *schedule) busy() bool { return s.slots.taken(s.running, s.gate.state != gateOpen) }

// coalesce adds an entry to its key, and reports whether the schedule has that key.
func (s *schedule) coalesce(name keyName, at position) bool {
	k, known := s.keys[name]
	switch {
	case !known:
	case k.run != 0:
		k.uncovered = k.uncovered.with(at)
	default:
		k.covered = k.covered.with(at)
	}
	return known
}

// add takes on a key that the schedule does not have.
func (s *schedule) add(name keyName, at position, t task) {
	k := &key{name: name, task: t, covered: oldest{at}}
	s.keys[name] = k
	s.enqueue(k)
}

func (s *schedule) enqueue(k *key) {
	if k.fresh() {
		s.freshLine = append(s.freshLine, k)
	} else {
		s.failedLine = append(s.failedLine, k)
	}
}

// start returns a key that is now running, or nil if none may start.
func (s *schedule) start(now time.Time) *key {
	for len(s.backingOff) > 0 && !s.backingOff[0].due.After(now) {
		s.enqueue(pop(&s.backingOff))
	}
	s.slots.relax(now)
	freshMay := len(s.freshLine) > 0 && !s.gate.opensAt(true).After(now)
	failedMay := len(s.failedLine) > 0 && !s.gate.opensAt(false).After(now)
	var k *key
	switch {
	case !freshMay && !failedMay:
		return nil
	case s.busy():
		s.slots.filled = true
		return nil
	case freshMay && s.gate.state == gateDown:
		k = s.takeProbe()
	// The lines take turns, so that neither starves the other.
	case !freshMay || failedMay && s.failedLineNext:
		k, s.failedLineNext = pop(&s.failedLine), false
	default:
		k, s.failedLineNext = pop(&s.freshLine), true
	}
	s.running++
	k.run, k.slot = s.gate.admit(now), s.slots.take(now, s.gate.state == gateOpen && k.fresh())
	return k
}

// takeProbe picks the newest fresh key and a random one in turn. The head of the line is the worst
// choice: if a run of keys that always fail closed the gate, the rest of that run stands there.
func (s *schedule) takeProbe() *key {
	i := len(s.freshLine) - 1
	if s.gate.freshKeys.failures%2 == 0 {
		i = int(s.gate.jitter() * float64(len(s.freshLine)))
	}
	k := s.freshLine[i]
	s.freshLine = slices.Delete(s.freshLine, i, i+1)
	return k
}

// nextStart returns when to call start again, if time alone can change its answer.
func (s *schedule) nextStart() (at time.Time, ok bool) {
	if s.busy() {
		return time.Time{}, false
	}
	consider := func(t time.Time) {
		if !ok || t.Before(at) {
			at, ok = t, true
		}
	}
	if len(s.freshLine) > 0 {
		consider(s.gate.opensAt(true))
	}
	if len(s.failedLine) > 0 {
		consider(s.gate.opensAt(false))
	}
	if len(s.backingOff) > 0 {
		consider(s.backingOff[0].due)
	}
	return at, ok
}

// finish takes in the class of a run's error, which is empty for a success.
func (s *schedule) finish(k *key, class schemas.Class, now time.Time) {
	wasOpen := s.gate.state == gateOpen
	s.slots.report(k.slot, now, class)
	s.gate.report(k.run, k.fresh(), class, now)
	if !wasOpen && s.gate.state == gateOpen {
		s.release()
	}
	s.running--
	k.run = 0
	if class == "" {
		k.covered, k.outages, k.refusals = nil, 0, 0
	}
	for _, at := range k.uncovered {
		k.covered = k.covered.with(at)
	}
	k.uncovered = nil
	switch {
	case len(k.covered) == 0:
		delete(s.keys, k.name)
	case class == "" || class == schemas.Paused:
		s.enqueue(k)
	case class == schemas.Unavailable:
		k.outages++
		k.due, k.refused = now.Add(backoff(k.outages, maxBackoff, s.gate.jitter)), false
		s.backOff(k)
	default:
		k.refusals++
		k.due, k.refused = now.Add(backoff(k.refusals, maxRefusalBackoff, s.gate.jitter)), true
		s.backOff(k)
	}
}

func (s *schedule) backOff(k *key) {
	i, _ := slices.BinarySearchFunc(s.backingOff, k.due, func(other *key, due time.Time) int { return other.due.Compare(due) })
	s.backingOff = slices.Insert(s.backingOff, i, k)
}

// release ends the backoff of the keys that only waited for the target.
func (s *schedule) release() {
	s.backingOff = slices.DeleteFunc(s.backingOff, func(k *key) bool {
		if !k.refused {
			s.enqueue(k)
		}
		return !k.refused
	})
}

// offsets returns, for each partition, the offset of the oldest entry that is not finished.
func (s *schedule) offsets() map[int]int64 {
	offsets := maps.Clone(s.unread)
	for _, k := range s.keys {
		k.covered.holdBack(offsets)
		k.uncovered.holdBack(offsets)
	}
	return offsets
}

func pop(line *[]*key) *key {
	first := (*line)[0]
	(*line)[0] = nil
	*line = (*line)[1:]
	return first
}
