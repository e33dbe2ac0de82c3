package processor

import (
	"sync/atomic"

	"github.com/afterbeat/afterbeat/schemas"
)

// TargetCounts is what a processor has done for a site or a location, and has in hand. A location's keys are blobs.
type TargetCounts struct {
	Name       string
	IsLocation bool
	// The runs of a key since the start, by how they ended. Deferred ones met a pause, or came early.
	Done, Unavailable, Refused, Deferred int64
	// Keys is how many are unfinished, and Partitions how many this processor holds.
	Keys, Partitions int64
}

type tally struct {
	done, unavailable, refused, deferred atomic.Int64
	keys, partitions                     atomic.Int64
}

func (t *tally) count(err error) {
	switch schemas.ClassOf(err) {
	case "":
		t.done.Add(1)
	case schemas.Unavailable:
		t.unavailable.Add(1)
	case schemas.Paused, schemas.Early:
		t.deferred.Add(1)
	default:
		t.refused.Add(1)
	}
}

// Counts returns the counts of each site and location.
func (p *Processor) Counts() (counts []TargetCounts) {
	for _, target := range p.present() {
		t := &target.tally
		counts = append(counts, TargetCounts{
			Name: target.name, IsLocation: target.location,
			Done: t.done.Load(), Unavailable: t.unavailable.Load(), Refused: t.refused.Load(), Deferred: t.deferred.Load(),
			Keys: t.keys.Load(), Partitions: t.partitions.Load(),
		})
	}
	return counts
}
