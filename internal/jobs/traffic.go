package jobs

import (
	"context"
	"sync"
	"time"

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
	mu          sync.Mutex
	looked      time.Time
	completions map[string]int64
}

// giveWay holds the whole run back for a while if a site is behind and catching up. A site that is paused
// or down needs nothing that a job takes.
func (r *Run) giveWay(ctx context.Context) error {
	t := &r.traffic
	t.mu.Lock()
	defer t.mu.Unlock()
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
