package jobs

import (
	"context"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/afterbeat/afterbeat/internal/periodic"
)

const (
	// tolerableLag is how far replication may fall behind before jobs give way to it.
	tolerableLag = 2 * time.Second
	// While they do, they work for a turn and then rest for four.
	turn = 200 * time.Millisecond
	rest = 4 * turn
)

// traffic is what a run last saw of live replication.
type traffic struct {
	// gate guards the rest. It is held during a rest, so the wait for it ends with a context.
	gate        *semaphore.Weighted
	looked      time.Time
	completions map[string]int64
}

func newTraffic() traffic { return traffic{gate: semaphore.NewWeighted(1)} }

// giveWay holds the whole run back for a while if a site is behind and catching up. A site that is paused
// or down needs nothing that a job takes.
func (r *Run) giveWay(ctx context.Context) error {
	t := &r.traffic
	if err := t.gate.Acquire(ctx, 1); err != nil {
		return err
	}
	defer t.gate.Release(1)
	if time.Since(t.looked) < turn {
		return nil
	}
	defer func() { t.looked = time.Now() }()
	sites, err := r.store.Sites(ctx)
	if err != nil {
		return err
	}
	before, behind := t.completions, ""
	t.completions = make(map[string]int64, len(sites))
	for _, site := range sites {
		t.completions[site.Name] = site.Completions.Count
		if was, seen := before[site.Name]; seen && site.Completions.Count > was && site.Lag(r.store.Now()) > tolerableLag {
			behind = site.Name
		}
	}
	if behind == "" {
		return nil
	}
	r.Waiting("replication to " + behind + ", which is behind and goes first")
	defer r.Waiting("")
	return periodic.Sleep(ctx, rest)
}
