package file

import (
	"context"
	"errors"
	"sync"
	"syscall"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	probeInterval = time.Second
	// resilverRest is the least time between two resilvers that no event has called for.
	resilverRest = time.Hour
)

// Run watches the disks and runs the resilvers, until ctx ends. A resilver that is interrupted goes on under the next Run.
func (l *Location) Run(ctx context.Context) {
	var aides sync.WaitGroup
	defer aides.Wait()
	aides.Go(func() { l.runResilvers(ctx) })
	ticker := time.NewTicker(probeInterval)
	defer ticker.Stop()
	for rested := (time.Time{}); ; {
		select {
		case <-ticker.C:
		case <-l.nudged:
		case <-ctx.Done():
			return
		}
		if l.Away() != nil {
			if err := l.load(ctx, false); err != nil && ctx.Err() == nil {
				l.options.Log.Error().Err(err).Msg("a location's disks are back, and cannot all be used")
			}
		}
		v := l.view.Load()
		for _, s := range v.seats {
			if s.inspecting.CompareAndSwap(false, true) {
				aides.Go(func() {
					defer s.inspecting.Store(false)
					l.inspect(ctx, s.disk)
				})
			}
		}
		if last := l.run.Load(); l.doubted.Swap(false) && v.Settled && time.Since(rested) > resilverRest || !v.Settled && last.completedBefore(time.Now().Add(-resilverRest)) {
			rested = time.Now()
			l.changing.Lock()
			l.resilverAfresh(ctx)
			l.changing.Unlock()
		}
	}
}

func (l *Location) nudge() { signal(l.nudged) }

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (l *Location) inspectAll(ctx context.Context, seats []seat) {
	var probes sync.WaitGroup
	defer probes.Wait()
	for _, s := range seats {
		probes.Go(func() { l.inspect(ctx, s.disk) })
	}
}

// inspect takes a disk out of service if it is gone, hangs or keeps failing, and back if it was only missing.
func (l *Location) inspect(ctx context.Context, d *disk) {
	before := l.view.Load()
	s, err := before.find(d), d.probe(ctx)
	missing := s.State == schemas.MountpathMissing
	switch {
	case ctx.Err() != nil, errors.Is(err, syscall.EMFILE), errors.Is(err, syscall.ENFILE):
		return
	case missing && err == nil:
	case s.active() && (err != nil || !before.plain && (d.saved.Load() != before.Serial || d.failing() != nil && before.countActive() > 1)):
	default:
		return
	}
	l.changing.Lock()
	defer l.changing.Unlock()
	v := l.view.Load()
	if v.find(d).State != s.State {
		return
	}
	r := v.clone()
	m := r.byID(s.ID)
	switch fault := d.failing(); {
	case err != nil:
		l.lose(&r, m, err)
	case fault != nil && !v.plain && (r.countActive() > 1 || missing && r.countActive() > 0):
		l.options.Log.Error().Err(fault).Str("mountpath", m.Path).Msg("a disk keeps failing, and is disabled until an operator enables or detaches it")
		r.set(m, schemas.MountpathDisabled, "it kept failing: "+fault.Error())
	case !missing:
		_ = d.saveRecord(ctx, v.record) // the next probe tries again
		return
	case !v.plain && d.enlist(ctx, false) != nil:
		return
	default:
		l.options.Log.Info().Str("mountpath", m.Path).Msg("a mountpath is back")
		r.set(m, schemas.MountpathActive, "")
	}
	if v.plain {
		r.Version, r.Settled = v.Version, v.Settled
		l.serve(r, true)
	} else {
		l.note(ctx, r)
	}
}

func (l *Location) lose(r *record, m *member, cause error) {
	l.options.Log.Error().Err(cause).Str("mountpath", m.Path).Msg("a mountpath is missing: its copies do not count until it is back")
	r.set(m, schemas.MountpathMissing, cause.Error())
}
