package file

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

// resilver is one walk over all mountpaths, for one version of them.
type resilver struct {
	version int64

	mu    sync.Mutex
	state schemas.JobState
	ended time.Time
	stop  context.CancelFunc
	// walkers has each one's progress, by its disk's id.
	walkers map[string]checkpoint
}

func (r *resilver) status() backend.Resilver {
	r.mu.Lock()
	defer r.mu.Unlock()
	status := backend.Resilver{Version: r.version, State: r.state}
	for _, id := range slices.Sorted(maps.Keys(r.walkers)) {
		c := r.walkers[id]
		status.Restored.Add(c.Restored)
		status.Mirrored.Add(c.Mirrored)
		status.Removed.Add(c.Removed)
		status.Walked += c.walked() / float64(len(r.walkers))
		status.Unsolved += c.Unsolved
		status.Problems = append(status.Problems, c.Problems[:min(len(c.Problems), backend.MaxProblems-len(status.Problems))]...)
	}
	if r.state == schemas.JobCompleted {
		status.Walked = 1
	}
	return status
}

func (r *resilver) report(id string, c checkpoint) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.walkers[id] = c
}

// end does nothing to a resilver that has ended.
func (r *resilver) end(state schemas.JobState) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.state == schemas.JobRunning {
		if r.state, r.ended = state, time.Now(); r.stop != nil {
			r.stop()
		}
	}
}

func (r *resilver) completedBefore(t time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.state == schemas.JobCompleted && !r.ended.IsZero() && r.ended.Before(t)
}

// Resilver implements backend.Disks.
func (l *Location) Resilver(ctx context.Context, command backend.ResilverCommand) (backend.Resilver, error) {
	if command == backend.ResilverShow {
		return l.run.Load().status(), nil
	}
	l.changing.Lock()
	defer l.changing.Unlock()
	switch {
	case command == backend.ResilverAbort:
		l.run.Load().end(schemas.JobAborted)
	case l.Away() != nil:
		return backend.Resilver{}, refuse("none of the location's disks can be read: %v", l.Away())
	case command == backend.ResilverStart:
		l.resilverAfresh(ctx)
	case command != backend.ResilverResume:
		return backend.Resilver{}, refuse("there is no command %.32q to a resilver", command)
	case l.run.Load().status().State == schemas.JobAborted:
		l.startResilver(l.view.Load())
	}
	return l.run.Load().status(), nil
}

// startResilver needs l.changing, as do the next two.
func (l *Location) startResilver(v *view) {
	l.run.Swap(&resilver{version: v.Version, state: schemas.JobRunning, walkers: map[string]checkpoint{}}).end(schemas.JobAborted)
	signal(l.owed)
}

func (l *Location) resilverAfresh(ctx context.Context) {
	v := l.view.Load()
	r := v.clone()
	if r.owe(); v.plain {
		l.serve(r, true)
	} else {
		l.note(ctx, r)
	}
}

// takeUpResilver sees that a resilver runs if one is owed.
func (l *Location) takeUpResilver(ctx context.Context) {
	switch v, state := l.view.Load(), l.run.Load().status().State; {
	case v.Settled, state == schemas.JobRunning:
	case state == schemas.JobAborted:
		l.startResilver(v)
	default:
		l.resilverAfresh(ctx)
	}
}

// runResilvers begins each once the walkers of the one before have stopped.
func (l *Location) runResilvers(ctx context.Context) {
	for ctx.Err() == nil {
		r := l.run.Load()
		running, stop := context.WithCancel(ctx)
		r.mu.Lock()
		owed := r.state == schemas.JobRunning
		r.stop = stop
		r.mu.Unlock()
		if owed {
			l.resilver(running, r)
		}
		stop()
		select {
		case <-l.owed:
		case <-ctx.Done():
		}
	}
}

func (l *Location) resilver(ctx context.Context, r *resilver) {
	v := l.view.Load()
	l.options.Log.Info().Int64("version", r.version).Msg("a resilver has started")
	var walkers []*walker
	for _, s := range v.seats {
		if s.State != schemas.MountpathMissing {
			walkers = append(walkers, &walker{l: l, run: r, seat: s, plain: v.plain})
			r.report(s.ID, checkpoint{})
		}
	}
	each := func(stage func(*walker, context.Context)) {
		var group sync.WaitGroup
		defer group.Wait()
		for _, w := range walkers {
			group.Go(func() { stage(w, ctx) })
		}
	}
	each((*walker).resume)
	each((*walker).confirmEmpty)

	l.changing.Lock()
	defer l.changing.Unlock()
	if v = l.view.Load(); ctx.Err() != nil || v.Version != r.version {
		return
	}
	next, status := v.clone(), r.status()
	for _, w := range walkers {
		switch m := next.byID(w.ID); {
		case m.State == schemas.MountpathDisabled:
			m.Salvaged = m.Salvaged || !w.blind && status.Unsolved == 0
		case w.differs && !w.emptied:
			m.Spare = false
		case w.emptied:
			m.State, m.Unlisted = schemas.MountpathDetached, !slices.Contains(l.options.Mountpaths, m.Path)
			l.options.Log.Info().Str("mountpath", m.Path).Msg("a mountpath is detached, and its disk can go")
		}
	}
	if next.Settled = status.Unsolved == 0; next.Settled {
		next.Redundant = next.want() > 1
	}
	if v.plain {
		l.serve(next, true)
	} else {
		l.note(ctx, next)
	}
	r.end(schemas.JobCompleted)
	l.options.Log.Info().Int64("restored", status.Restored.Count).Int64("mirrored", status.Mirrored.Count).Int64("unsolved", status.Unsolved).Msg("a resilver has completed")
}
