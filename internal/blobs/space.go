package blobs

import (
	"sync"
	"time"
)

// fullTime is for how long a location that has run out of space is left alone.
const fullTime = 10 * time.Second

// space is how much of a location is used. It adds this gateway's writes to what the metadata last said, so
// that one gateway keeps to a limit exactly. Several may pass it by what they write between two refreshes.
type space struct {
	mu sync.Mutex
	// stored is the metadata's figure, which holds the first counted bytes of ours.
	stored, counted int64
	// ours is all that this gateway has committed, and promised what it is writing.
	ours, promised int64
	fullUntil      time.Time
}

func (s *space) written() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ours
}

func (s *space) set(stored, counted int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stored, s.counted = stored, counted
}

func (s *space) use(now time.Time) (used int64, full bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stored + s.ours - s.counted, now.Before(s.fullUntil)
}

// promise sets bytes aside until settle, if they fit within a limit.
func (s *space) promise(size, limit int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if limit > 0 && s.stored+s.ours-s.counted+s.promised+size > limit {
		return false
	}
	s.promised += size
	return true
}

func (s *space) settle(size int64, committed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.promised -= size; committed {
		s.ours += size
	}
}

func (s *space) ranOut(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.fullUntil = now.Add(fullTime)
}
