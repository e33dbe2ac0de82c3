package sim

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

// maxTraced bounds the trace of a seed that never settles.
const maxTraced = 1500

// trace is what happened in one seed: the operations, and indented between them the faults, the
// changes at the sites and the product's log.
type trace struct {
	mu    sync.Mutex
	began time.Time
	lines []string
}

func (t *trace) add(format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.began.IsZero() {
		t.began = time.Now()
	}
	if len(t.lines) < maxTraced {
		t.lines = append(t.lines, fmt.Sprintf("%8.3f ", time.Since(t.began).Seconds())+fmt.Sprintf(format, args...))
	}
}

func (t *trace) detail(format string, args ...any) { t.add("    "+format, args...) }

// Write takes a line of the product's log.
func (t *trace) Write(line []byte) (int, error) {
	t.detail("log %s", strings.TrimSpace(string(line)))
	return len(line), nil
}

func (t *trace) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return strings.Join(t.lines, "\n") + "\n"
}

// tally counts what all seeds of a run have met.
type tally struct {
	mu     sync.Mutex
	counts map[string]int
}

func (t *tally) add(what string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts[what]++
}

func (t *tally) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	var items []string
	for _, what := range slices.Sorted(maps.Keys(t.counts)) {
		items = append(items, fmt.Sprintf("%s: %d", what, t.counts[what]))
	}
	return strings.Join(items, ", ")
}
