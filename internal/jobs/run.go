package jobs

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// checkpointFormat is the version of a checkpoint's JSON.
const checkpointFormat = 1

// Cursor is where a job goes on. The zero value is its beginning.
type Cursor struct {
	// Stage is the kind's own name for a part of its work.
	Stage string `json:"stage,omitempty"`
	// From is the first key that has not been dealt with.
	From string `json:"from,omitempty"`
	// Listing is where a second walk goes on, such as that of a site.
	Listing string `json:"listing,omitempty"`
	// Location is the one in hand, for a job that takes locations in turn. Parked is where it has left the others.
	Location string `json:"location,omitempty"`
	Parked   string `json:"parked,omitempty"`
	// Premise is what the job read at its beginning, and its conclusion rests on.
	Premise string `json:"premise,omitempty"`
}

// Step is a piece of a job that is done.
type Step struct {
	// Next is the cursor after it.
	Next                 Cursor
	Done, Moved, Removed schemas.Amount
	Locations            map[string]schemas.Traffic
	Findings             []schemas.Finding
	// Remaining is how many of the findings are left for an operator.
	Remaining int64
}

// Carry adds to a location's traffic.
func (s *Step) Carry(location string, traffic schemas.Traffic) {
	s.Locations = carry(s.Locations, location, traffic)
}

func carry(all map[string]schemas.Traffic, location string, more schemas.Traffic) map[string]schemas.Traffic {
	if all == nil {
		all = map[string]schemas.Traffic{}
	}
	traffic := all[location]
	traffic.Add(more)
	all[location] = traffic
	return all
}

// checkpoint is the sum of the recorded steps. It commits with their findings, so none is listed twice or lost.
type checkpoint struct {
	Format   int                 `json:"format"`
	Cursor   Cursor              `json:"cursor"`
	Progress schemas.JobProgress `json:"progress"`
	// Listed counts the findings that are stored.
	Listed int64 `json:"listed"`
}

// Run is a job in the hands of its owner. It is safe for concurrent use.
type Run struct {
	Spec schemas.JobSpec
	// Began is when the job was asked for.
	Began time.Time
	// Cursor is where this run is to begin.
	Cursor Cursor

	store *metadata.Store
	job   metadata.Job
	// aides are the goroutines that end with the run.
	aides sync.WaitGroup
	// underway counts the bytes that have been read for steps which are not recorded yet.
	underway atomic.Int64
	traffic  traffic

	mu   sync.Mutex
	kept checkpoint
	// unsaved is the end of the listed findings.
	unsaved []schemas.Finding
	// outstanding is what has been recorded as done, and is still on its way.
	outstanding schemas.Amount
	waiting     string
	restarts    int
	pace        pace
}

// newRun returns a run that can be saved even with an error.
func newRun(store *metadata.Store, job metadata.Job) (*Run, error) {
	run := &Run{Spec: job.JobSpec, Began: job.Created, store: store, job: job, traffic: newTraffic(), kept: checkpoint{Format: checkpointFormat}}
	if job.Checkpoint != "" {
		if err := json.Unmarshal([]byte(job.Checkpoint), &run.kept); err != nil || run.kept.Format != checkpointFormat {
			return run, fmt.Errorf("this release cannot read the job's checkpoint, of format %d: start the job afresh", run.kept.Format)
		}
	}
	run.Cursor = run.kept.Cursor
	return run, nil
}

// Record adds a step. Steps come in order.
func (r *Run) Record(step Step) {
	r.mu.Lock()
	defer r.mu.Unlock()
	progress := &r.kept.Progress
	r.kept.Cursor = step.Next
	progress.Done.Add(step.Done)
	progress.Moved.Add(step.Moved)
	progress.Removed.Add(step.Removed)
	progress.Remaining += step.Remaining
	for location, traffic := range step.Locations {
		progress.Locations = carry(progress.Locations, location, traffic)
	}
	for _, finding := range step.Findings {
		if progress.Found == nil {
			progress.Found = map[schemas.FindingKind]int64{}
		}
		if progress.Found[finding.Kind]++; progress.Found[finding.Kind] <= schemas.MaxFindings {
			r.unsaved = append(r.unsaved, finding)
			r.kept.Listed++
		}
	}
}

// Reached returns the cursor after the last recorded step.
func (r *Run) Reached() Cursor {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.kept.Cursor
}

// Progress returns the sum of the recorded steps, in all runs.
func (r *Run) Progress() schemas.JobProgress {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.progress()
}

func (r *Run) progress() schemas.JobProgress {
	progress := r.kept.Progress
	progress.Found, progress.Locations = maps.Clone(progress.Found), maps.Clone(progress.Locations)
	return progress
}

// Restart takes the job back to its beginning, and drops its findings. What it has moved and removed still counts.
func (r *Run) Restart(note string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	was := r.kept.Progress
	r.kept = checkpoint{Format: checkpointFormat, Progress: schemas.JobProgress{Moved: was.Moved, Removed: was.Removed, Locations: was.Locations, Note: note}}
	if r.Spec.DryRun {
		r.kept.Progress = schemas.JobProgress{Note: note}
	}
	r.unsaved, r.pace, r.restarts = nil, pace{}, r.restarts+1
}

// ID is the job's.
func (r *Run) ID() string { return r.job.ID }

// Tag is metadata.Job's.
func (r *Run) Tag() string { return r.job.Tag() }

// Note says something about the job's whole result.
func (r *Run) Note(note string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.kept.Progress.Note = note
}

// Waiting says what the job waits for, or with an empty reason that it does not.
func (r *Run) Waiting(reason string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.waiting = reason
}

// Estimate counts the job's total beside its work, unless an earlier run has. If that fails, the job
// does without. byBytes says that the job's time goes by bytes as well as by objects.
func (r *Run) Estimate(ctx context.Context, byBytes bool, count func(context.Context) (schemas.Amount, error)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.pace.byBytes = byBytes; r.kept.Progress.Total != nil {
		return
	}
	r.aides.Go(func() {
		if total, err := count(ctx); err == nil {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.kept.Progress.Total = &total
		}
	})
}

// save is not safe for concurrent use with itself.
func (r *Run) save(ctx context.Context, state schemas.JobState, cause string) error {
	r.mu.Lock()
	kept, unsaved, job, restarts := r.kept, r.unsaved, r.job, r.restarts
	kept.Progress = r.progress()
	job.State, job.Error, job.Progress = state, cause, kept.Progress
	switch state {
	case schemas.JobCompleted:
		job.Progress.Total = &kept.Progress.Done
	case schemas.JobRunning:
		job.Progress.Done = job.Progress.Done.Minus(r.outstanding)
		job.Progress.Done.Bytes += r.underway.Load()
		job.Progress.Waiting = r.waiting
		r.pace.show(&job.Progress, time.Now())
	default:
	}
	r.mu.Unlock()

	text, err := json.Marshal(kept)
	if err != nil {
		return err
	}
	if kept.Format == checkpointFormat {
		job.Checkpoint = string(text)
	}
	if err := r.store.SaveJob(ctx, job, kept.Listed-int64(len(unsaved)), unsaved); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.restarts == restarts {
		r.unsaved = r.unsaved[len(unsaved):]
	}
	return nil
}
