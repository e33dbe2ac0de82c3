package file

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	checkpointName     = "afterbeat-resilver"
	checkpointFormat   = 1
	checkpointInterval = 2 * time.Second
	// walkStep is how many blobs a walker takes before it comes back to those that it has skipped.
	walkStep = 64
)

// checkpoint is how far a walker has come. It is kept on the walker's own disk.
type checkpoint struct {
	Format  int   `json:"format"`
	Version int64 `json:"version"`
	// After is a name up to which all have been dealt with.
	After    string            `json:"after,omitempty"`
	Done     bool              `json:"done,omitempty"`
	Restored schemas.Amount    `json:"restored"`
	Mirrored schemas.Amount    `json:"mirrored"`
	Removed  schemas.Amount    `json:"removed"`
	Unsolved int64             `json:"unsolved,omitempty"`
	Problems []backend.Problem `json:"problems,omitempty"`
}

func (c checkpoint) walked() float64 {
	if c.Done {
		return 1
	}
	at, _ := locate(c.After) // the first folder, if there is no name yet
	return float64(at.index) / folders
}

// walker resilvers the blobs of one mountpath. It waits for no other walker.
type walker struct {
	l   *Location
	run *resilver
	seat
	plain bool
	kept  checkpoint
	// emptied means that the mountpath was detaching, and has no blob left.
	emptied bool
}

func (w *walker) resume(ctx context.Context) {
	text, _ := ask(ctx, w.disk, "", func() ([]byte, error) {
		root, err := w.store.enter(ctx)
		if err != nil {
			return nil, err
		}
		defer root.Close()
		return root.ReadFile(checkpointName)
	})
	// What an earlier run could not do is tried again.
	if json.Unmarshal(text, &w.kept) != nil || w.kept.Format != checkpointFormat || w.kept.Version != w.run.version || w.kept.Unsolved > 0 {
		w.kept = checkpoint{Format: checkpointFormat, Version: w.run.version}
	}
	w.run.report(w.ID, w.kept)
	if !w.kept.Done {
		w.walk(ctx)
	}
	if w.serving() && !w.plain {
		w.leave(ctx, "", w.l.exhume(ctx, w.seat))
	}
}

func (w *walker) walk(ctx context.Context) {
	defer w.save(ctx)
	saved := time.Now()
	for page, err := range list(ctx, []seat{w.seat}, w.kept.After) {
		// A disk may be disabled in order to be taken out.
		if _, away := errors.AsType[awayError](err); w.serving() || !away && !w.Spare {
			w.leave(ctx, "", err)
		}
		for step := range slices.Chunk(page, walkStep) {
			var skipped []string
			for _, blob := range step {
				if !w.visit(ctx, blob.Name, false) {
					skipped = append(skipped, blob.Name)
				}
			}
			for _, name := range skipped {
				w.visit(ctx, name, true)
			}
			if ctx.Err() != nil {
				return
			}
			w.kept.After = step[len(step)-1].Name
			if w.run.report(w.ID, w.kept); time.Since(saved) > checkpointInterval {
				w.save(ctx)
				saved = time.Now()
			}
		}
	}
	w.kept.Done = ctx.Err() == nil
}

func (w *walker) save(ctx context.Context) {
	kept := w.kept
	if w.run.report(w.ID, kept); !w.plain && w.l.view.Load().find(w.disk).serving() {
		// Without it, a restart only walks more.
		_ = w.change(ctx, "", func(root *os.Root) error { return putJSON(root, checkpointName, kept) })
	}
}

// visit reports false for a blob whose lock is taken, and that it has skipped. It waits only for a main copy and
// for a mirror that has work, unless it insists.
func (w *walker) visit(ctx context.Context, name string, insist bool) (visited bool) {
	at, _ := locate(name) // it comes from a listing
	if ctx.Err() != nil {
		return true
	}
	if w.l.locks.try(name) != nil {
		if main := w.l.view.Load().ranked(name)[0].disk == w.disk; !insist && !main && !w.hasWork(ctx, at) {
			return false
		}
		if w.l.locks.lock(ctx, name) != nil {
			return true
		}
	}
	defer w.l.locks.unlock(name)
	if !w.hasWork(ctx, at) {
		return true
	}
	tended, err := w.l.mend(ctx, at)
	w.kept.Restored.Add(tended.Restored)
	w.kept.Mirrored.Add(tended.Mirrored)
	w.kept.Removed.Add(tended.Removed)
	// The walker of the mountpath that is detaching comes to it too, and reports it.
	if err == nil && tended.Differs && w.leaving() {
		err = errors.New("its file on " + w.Path + " differs from those that are to remain: run scrub, and then detach again")
	}
	if !errors.Is(err, backend.ErrNotFound) {
		w.leave(ctx, name, err)
	}
	w.run.report(w.ID, w.kept)
	return true
}

// hasWork reports whether a blob lacks something that is this walker's to do. A main copy that is gone is for the
// holder with the smallest path to restore. The rest is for whoever comes first.
func (w *walker) hasWork(ctx context.Context, at place) bool {
	v := w.l.view.Load()
	files, unsure, err := v.look(ctx, at)
	if err != nil || unsure != nil {
		return !errors.Is(err, backend.ErrNotFound)
	}
	if v.need(at.name, seatsOf(files)).Main {
		return slices.MinFunc(files, func(a, b held) int { return strings.Compare(a.Path, b.Path) }).disk == w.disk
	}
	return v.wanting(at.name, files)
}

// leave notes what could not be done, unless the walk is ending anyway.
func (w *walker) leave(ctx context.Context, name string, err error) {
	if err == nil || ctx.Err() != nil {
		return
	}
	if w.kept.Unsolved++; len(w.kept.Problems) < backend.MaxProblems {
		w.kept.Problems = append(w.kept.Problems, backend.Problem{Name: name, Detail: err.Error()})
	}
	w.run.report(w.ID, w.kept)
}

// confirmEmpty is for when all walkers are through. A mountpath is detached only on its own word that it has no
// blob. What it left to another walker, or was given meanwhile, gets one more walk.
func (w *walker) confirmEmpty(ctx context.Context) {
	if !w.leaving() || w.kept.Unsolved > 0 {
		return
	}
	left := w.firstBlob(ctx)
	if left != "" {
		w.kept.After, w.kept.Done = "", false
		w.walk(ctx)
		left = w.firstBlob(ctx)
	}
	if left != "" && w.kept.Unsolved == 0 {
		w.leave(ctx, left, errors.New("it is still on "+w.Path+": run scrub, and then detach again"))
	}
	w.emptied = w.kept.Unsolved == 0 && ctx.Err() == nil
}

func (w *walker) firstBlob(ctx context.Context) string {
	for page, err := range list(ctx, []seat{w.seat}, "") {
		if w.leave(ctx, "", err); len(page) > 0 {
			return page[0].Name
		}
	}
	return ""
}
