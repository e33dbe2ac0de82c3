package file

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"slices"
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
	// maxSkipped bounds a walker's memory: with so many blobs that need a slow disk, it waits for that.
	maxSkipped = 100_000
	// slowPoll is how often a walker whose visit goes on looks for a disk that holds it up.
	slowPoll = 50 * time.Millisecond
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

// walker resilvers the blobs of one mountpath. It waits for no other walker, and for another's disk only when it has
// nothing else to do.
type walker struct {
	l   *Location
	run *resilver
	seat
	plain bool
	kept  checkpoint
	// skipped are the blobs to come back to, and behind the visits that a slow disk holds up. The checkpoint passes neither.
	skipped []string
	behind  []chan visited
	// emptied means that the mountpath was detaching, and has no blob left.
	emptied bool
	// blind means that it could not list all of its disk, and differs that it has had to leave a file which may be the only good one.
	blind, differs bool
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
	saved, poll := time.Now(), time.NewTicker(slowPoll)
	defer poll.Stop()
	for page, err := range list(ctx, []seat{w.seat}, w.kept.After) {
		w.blind = w.blind || err != nil
		// A disk may be disabled in order to be taken out.
		if _, away := errors.AsType[awayError](err); w.serving() || !away && !w.Spare {
			w.leave(ctx, "", err)
		}
		for step := range slices.Chunk(page, walkStep) {
			for _, blob := range step {
				w.attempt(ctx, poll, blob.Name, false)
			}
			w.comeBack(ctx, poll)
			if len(w.skipped) >= maxSkipped || ctx.Err() != nil {
				w.catchUp(ctx)
			}
			if ctx.Err() != nil {
				return
			}
			if len(w.skipped)+len(w.behind) == 0 {
				w.kept.After = step[len(step)-1].Name
			}
			if w.run.report(w.ID, w.kept); time.Since(saved) > checkpointInterval {
				w.save(ctx)
				saved = time.Now()
			}
		}
	}
	w.catchUp(ctx)
	w.kept.Done = ctx.Err() == nil
}

func (w *walker) save(ctx context.Context) {
	kept := w.kept
	if w.run.report(w.ID, kept); !w.plain && w.l.view.Load().find(w.disk).serving() {
		// Without it, a restart only walks more.
		_ = w.change(ctx, "", func(root *os.Root) error { return putJSON(root, checkpointName, kept) })
	}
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
