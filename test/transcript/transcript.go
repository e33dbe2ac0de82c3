// Package transcript keeps a log or an output that a test reads while it is being written.
package transcript

import (
	"strings"
	"sync"
)

// Transcript is safe for concurrent use. The zero value is empty.
type Transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (t *Transcript) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(p)
}

func (t *Transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}

// Count returns how often a phrase has been written.
func (t *Transcript) Count(phrase string) int { return strings.Count(t.String(), phrase) }
