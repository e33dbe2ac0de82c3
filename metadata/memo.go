package metadata

import "sync"

// maxRemembered bounds the memo. When it is full it starts afresh.
const maxRemembered = 4096

// memo remembers the settings that every request reads and few commits change: buckets, pauses and
// claims. It is used only where this process makes all commits, and so sees every change.
type memo struct {
	mu sync.RWMutex
	// era is odd while a commit that changes settings is under way. Nothing is remembered then.
	era     uint64
	buckets map[string]Bucket
	claims  map[claimName]claimState
}

// suspend forgets everything, until resume.
func (m *memo) suspend() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.era, m.buckets, m.claims = m.era+1, nil, nil
}

func (m *memo) resume() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.era++
}

// recall returns what one of the memo's maps has for a key, or else loads it.
func recall[K comparable, V any](s *Store, items *map[K]V, key K, load func() (V, error)) (V, error) {
	if s.traits.shared {
		return load()
	}
	m := &s.memo
	m.mu.RLock()
	value, ok := (*items)[key]
	era := m.era
	m.mu.RUnlock()
	if ok {
		return value, nil
	}
	value, err := load()
	m.mu.Lock()
	defer m.mu.Unlock()
	if err == nil && m.era == era && era%2 == 0 {
		if *items == nil || len(*items) == maxRemembered {
			*items = map[K]V{}
		}
		(*items)[key] = value
	}
	return value, err
}

// changeSettings must come before a transaction changes what the memo holds.
func (t *tx) changeSettings() {
	if !t.suspended && !t.store.traits.shared {
		t.suspended = true
		t.store.memo.suspend()
	}
}
