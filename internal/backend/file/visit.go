package file

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
)

// visited is what a walker's visit to a blob has come to.
type visited struct {
	name    string
	tended  backend.Tended
	err     error
	skipped bool
}

// slow returns the other disks that are slow now. The walker of a disabled disk goes round none, since its
// file may be that of a blob whose only tombstone is there.
func (w *walker) slow() (disks []*disk) {
	for _, s := range w.l.view.Load().seats {
		if w.serving() && s.disk != w.disk && s.late.Load() > 0 {
			disks = append(disks, s.disk)
		}
	}
	return disks
}

// attempt visits a blob without the disks that are slow, and leaves the visit behind if another turns slow. That
// keeps the blob's lock to its end, so a rename or a removal that lands late can harm nothing.
func (w *walker) attempt(ctx context.Context, poll *time.Ticker, name string, insist bool) {
	slow, done := w.slow(), make(chan visited, 1)
	go func() { done <- w.visit(ctx, name, insist, slow) }()
	for {
		select {
		case v := <-done:
			w.count(ctx, v)
			return
		case <-poll.C:
			if slices.ContainsFunc(w.slow(), func(d *disk) bool { return !slices.Contains(slow, d) }) {
				w.behind = append(w.behind, done)
				return
			}
		}
	}
}

// comeBack takes up what was skipped, unless a disk is slow.
func (w *walker) comeBack(ctx context.Context, poll *time.Ticker) {
	w.behind = slices.DeleteFunc(w.behind, func(done chan visited) bool {
		ended := len(done) > 0
		if ended {
			w.count(ctx, <-done)
		}
		return ended
	})
	for left := len(w.skipped); left > 0 && len(w.slow()) == 0; left-- {
		name := w.skipped[0]
		w.skipped = w.skipped[1:]
		w.attempt(ctx, poll, name, true)
	}
}

// catchUp waits for whatever the blobs so far need.
func (w *walker) catchUp(ctx context.Context) {
	for _, done := range w.behind {
		w.count(ctx, <-done)
	}
	for _, name := range w.skipped {
		w.count(ctx, w.visit(ctx, name, true, nil))
	}
	w.behind, w.skipped = nil, nil
}

// visit changes nothing in the walker. It waits for a blob's lock only for a main copy and for a mirror that has
// work, unless it insists, and never while a disk is slow, whose walker may have it.
func (w *walker) visit(ctx context.Context, name string, insist bool, slow []*disk) visited {
	at, _ := locate(name) // it comes from a listing
	if ctx.Err() != nil {
		return visited{}
	}
	if w.l.locks.try(name) != nil {
		if v := w.l.view.Load(); len(slow) > 0 || !insist && v.ranked(name)[0].disk != w.disk && !w.hasWork(ctx, v, at) {
			return visited{name: name, skipped: true}
		}
		if w.l.locks.lock(ctx, name) != nil {
			return visited{}
		}
	}
	defer w.l.locks.unlock(name)
	v := w.l.view.Load().around(slow)
	if !w.hasWork(ctx, v, at) {
		return visited{}
	}
	tended, err := w.l.mend(ctx, v, at)
	if err != nil && len(slow) > 0 {
		return visited{name: name, tended: tended, skipped: true}
	}
	// The walker of the mountpath that is detaching comes to it too, and reports it.
	if err == nil && tended.Differs && w.leaving() {
		err = errors.New("its file on " + w.Path + " differs from those that are to remain: run scrub, and then detach again")
	}
	return visited{name: name, tended: tended, err: err}
}

// hasWork reports whether a blob lacks something that is this walker's to do. A main copy that is gone is for the
// holder with the smallest path to restore. The rest is for whoever comes first.
func (w *walker) hasWork(ctx context.Context, v *view, at place) bool {
	files, unsure, err := v.look(ctx, at)
	if err != nil || unsure != nil {
		return !errors.Is(err, backend.ErrNotFound)
	}
	if v.need(at.name, seatsOf(files)).Main {
		return slices.MinFunc(files, func(a, b held) int { return strings.Compare(a.Path, b.Path) }).disk == w.disk
	}
	return v.wanting(at.name, files)
}

func (w *walker) count(ctx context.Context, v visited) {
	w.differs = w.differs || v.tended.Differs && w.leaving()
	if v.skipped {
		w.skipped = append(w.skipped, v.name)
	}
	w.kept.Restored.Add(v.tended.Restored)
	w.kept.Mirrored.Add(v.tended.Mirrored)
	w.kept.Removed.Add(v.tended.Removed)
	if !errors.Is(v.err, backend.ErrNotFound) {
		w.leave(ctx, v.name, v.err)
	}
	w.run.report(w.ID, w.kept)
}
