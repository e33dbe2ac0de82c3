package quorum

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// never is the end of an operation whose outcome is unknown. It may take effect at any later time, or not at all.
const never = math.MaxInt64

type kind string

const (
	add      kind = "add"      // writes the version id, which may be a delete marker
	remove   kind = "remove"   // removes the version id
	current  kind = "current"  // finds that id is current, or with an empty id that no object is
	present  kind = "present"  // finds the version id
	absent   kind = "absent"   // does not find it
	setTags  kind = "set tags" // sets the tags to id
	readTags kind = "get tags" // finds that they are id
)

// op is an operation on one key, with its times on the recorder's clock.
type op struct {
	kind       kind
	id         string
	marker     bool
	start, end int64
	peer       string
}

// model is a key as the manual describes it: a set of versions, of which the highest is current.
type model struct {
	// versions has the ids, sorted, each with a suffix if it is a marker.
	versions []string
	tags     string
}

const markerSuffix = " marker"

// step returns the model after an operation, unless that cannot happen now.
func (m model) step(o op) (model, bool) {
	at := slices.IndexFunc(m.versions, func(v string) bool { return strings.TrimSuffix(v, markerSuffix) == o.id })
	switch o.kind {
	case add:
		if o.marker {
			o.id += markerSuffix
		}
		m.versions = append(slices.Clone(m.versions), o.id)
		slices.Sort(m.versions)
	case remove:
		if at >= 0 {
			m.versions = slices.Delete(slices.Clone(m.versions), at, at+1)
		}
	case current:
		var id string
		if n := len(m.versions); n > 0 && !strings.HasSuffix(m.versions[n-1], markerSuffix) {
			id = m.versions[n-1]
		}
		return m, id == o.id
	case present, absent:
		return m, at >= 0 == (o.kind == present)
	case setTags:
		m.tags = o.id
	case readTags:
		return m, m.tags == o.id
	default:
		return m, false
	}
	return m, true
}

// check fails unless ids follow real time, and the history is linearizable: each operation can be given one
// moment between its start and its end at which the model allows it.
func check(history []op) error {
	for _, first := range history {
		for _, second := range history {
			if first.kind == add && second.kind == add && first.end < second.start && first.id >= second.id {
				return fmt.Errorf("%+v began after %+v, and has the lower id", second, first)
			}
		}
	}
	history = slices.SortedFunc(slices.Values(history), func(a, b op) int { return int(a.start - b.start) })
	s := search{history: history, done: make([]byte, len(history)), tried: map[string]bool{}}
	if s.from(model{}) {
		return nil
	}
	return fmt.Errorf("no order explains %+v", history[s.furthest])
}

// search is the algorithm of Wing and Gong, which remembers the states that have led nowhere.
type search struct {
	history []op
	done    []byte
	tried   map[string]bool
	// furthest is the latest operation that some order had to place next.
	furthest int
}

func (s *search) from(m model) bool {
	due := -1
	for i, o := range s.history {
		if s.done[i] == 0 && o.end != never && (due < 0 || o.end < s.history[due].end) {
			due = i
		}
	}
	if due < 0 {
		return true
	}
	state := string(s.done) + m.tags + strings.Join(m.versions, ",")
	if s.tried[state] {
		return false
	}
	s.tried[state], s.furthest = true, max(s.furthest, due)
	place := func(i int, next model) bool {
		s.done[i] = 1
		defer func() { s.done[i] = 0 }()
		return s.from(next)
	}
	var writes []int
	var unmet []op
	for i, o := range s.history {
		if s.done[i] != 0 || o.start > s.history[due].end {
			continue
		}
		if o.kind == add || o.kind == remove || o.kind == setTags {
			writes = append(writes, i)
		} else if _, ok := m.step(o); ok {
			return place(i, m) // it changes nothing, so no later place is better
		} else {
			unmet = append(unmet, o)
		}
	}
	// What has an unknown outcome can wait until a read needs it. Its choices would multiply otherwise.
	for _, i := range writes {
		if o := s.history[i]; o.end != never || slices.ContainsFunc(unmet, func(read op) bool { return m.helps(o, read) }) {
			if next, _ := m.step(o); place(i, next) {
				return true
			}
		}
	}
	return false
}

// helps reports whether a write may be needed for the model to allow a read.
func (m model) helps(write, read op) bool {
	if write.kind != remove {
		return write.id == read.id || write.marker && read.kind == current && read.id == ""
	}
	_, there := m.step(op{kind: present, id: write.id})
	return there && (read.kind == absent && write.id == read.id || read.kind == current && write.id > read.id)
}

func TestCheckIsQuickWithManyUnknownOutcomes(t *testing.T) {
	history := []op{{kind: add, id: "a", start: 1, end: 2}, {kind: current, start: 3, end: 4}}
	for i := range 64 {
		history = append(history, op{kind: add, id: fmt.Sprint("b", i), start: 3, end: never})
	}
	require.ErrorContains(t, check(history), "no order explains")
}

func TestCheckTellsGoodHistoriesFromBad(t *testing.T) {
	one := op{kind: add, id: "1", start: 1, end: 2}
	for name, c := range map[string]struct {
		good    bool
		history []op
	}{
		"a read during a write sees either": {true, []op{one, {kind: add, id: "2", start: 3, end: 8}, {kind: current, id: "1", start: 4, end: 5}, {kind: current, id: "2", start: 6, end: 7}}},
		"a failed write shows late":         {true, []op{one, {kind: add, id: "2", start: 3, end: never}, {kind: current, id: "1", start: 4, end: 5}, {kind: current, id: "2", start: 6, end: 7}}},
		"a marker hides":                    {true, []op{one, {kind: add, id: "2", marker: true, start: 3, end: 4}, {kind: current, start: 5, end: 6}}},
		"a failed removal shows late":       {true, []op{one, {kind: add, id: "2", start: 3, end: 4}, {kind: remove, id: "2", start: 5, end: never}, {kind: current, id: "1", start: 6, end: 7}}},
		"a failed delete shows late":        {true, []op{one, {kind: add, id: "2", marker: true, start: 3, end: never}, {kind: current, start: 4, end: 5}}},
		"a stale read":                      {false, []op{one, {kind: current, start: 3, end: 4}}},
		"a read goes back":                  {false, []op{one, {kind: add, id: "2", start: 3, end: never}, {kind: current, id: "2", start: 4, end: 5}, {kind: current, id: "1", start: 6, end: 7}}},
		"a later write sorts lower":         {false, []op{one, {kind: add, id: "0", start: 3, end: 4}}},
		"a removed version returns":         {false, []op{one, {kind: remove, id: "1", start: 3, end: 4}, {kind: present, id: "1", start: 5, end: 6}}},
		"neither the old nor the new":       {false, []op{one, {kind: current, start: 3, end: 8}, {kind: add, id: "2", start: 4, end: 5}, {kind: remove, id: "1", start: 6, end: 7}}},
		"old tags":                          {false, []op{{kind: setTags, id: "a", start: 1, end: 2}, {kind: readTags, start: 3, end: 4}}},
	} {
		err := check(c.history)
		require.Equal(t, c.good, err == nil, "%s: %v", name, err)
	}
}
