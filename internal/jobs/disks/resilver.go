package disks

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/internal/patience"
	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	firstPoll = 5 * time.Millisecond
	lastPoll  = 250 * time.Millisecond
	// abortTimeout is short, since the keeper finds a resilver that was not stopped.
	abortTimeout = 3 * time.Second

	stageFollow = "follow"
	stageDone   = "done"
)

// Resilver is the job that starts, follows and aborts a location's resilver.
type Resilver struct {
	Metadata *metadata.Store
	Blobs    *blobs.Blobs
}

// Check implements jobs.Kind.
func (k Resilver) Check(_ context.Context, spec schemas.JobSpec) error {
	options := []string{"location"}
	if spec.Automatic {
		options = append(options, "version")
	}
	if err := jobs.Takes(spec, options...); err != nil {
		return err
	}
	if spec.Bucket != "" || spec.Prefix != "" {
		return jobs.Refusal("a resilver takes a whole location, and no bucket")
	}
	_, err := find(k.Blobs, spec.Location)
	return err
}

// Run implements jobs.Kind. It follows the location through any newer events, to the end of its last resilver.
func (k Resilver) Run(ctx context.Context, run *jobs.Run) error {
	disks, err := find(k.Blobs, run.Spec.Location)
	switch {
	case err != nil || run.Cursor.Stage == stageDone:
		return err
	case run.Spec.DryRun:
		return k.plan(ctx, run, disks)
	}
	defer k.stopIfAborted(ctx, run, disks)
	command := backend.ResilverStart
	if run.Cursor.Stage == stageFollow {
		command = backend.ResilverResume
	} else if run.Spec.Automatic {
		command = backend.ResilverShow
	}
	var counted tally
	_ = json.Unmarshal([]byte(run.Cursor.Premise), &counted) // it is empty at first
	for poll := firstPoll; ; poll, command = min(poll*3/2, lastPoll), backend.ResilverShow {
		status, err := patience.Call(ctx, func(ctx context.Context) (backend.Resilver, error) { return disks.Resilver(ctx, command) })
		if err != nil {
			return err
		}
		run.Record(counted.advance(status))
		switch status.State {
		case schemas.JobCompleted:
			return k.conclude(ctx, run, disks, status)
		case schemas.JobAborted: // by another job that follows it
			if _, err := k.Metadata.AbortJob(ctx, run.ID()); err != nil {
				return err
			}
			return metadata.ErrJobLost
		default:
		}
		run.Waiting(fmt.Sprintf("the walkers, which are %d%% through", int(100*status.Walked)))
		if err := periodic.Sleep(ctx, poll); err != nil {
			return err
		}
	}
}

// stopIfAborted tells an abort from a gateway that is shutting down, which a node's resilver outlasts.
func (k Resilver) stopIfAborted(ctx context.Context, run *jobs.Run, disks backend.Disks) {
	if ctx.Err() == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortTimeout)
	defer cancel()
	if job, err := k.Metadata.Job(ctx, run.ID()); err == nil && job.State == schemas.JobAborted {
		_, _ = disks.Resilver(ctx, backend.ResilverAbort)
	}
}

// tally is what a job has counted of a resilver. Its JSON is part of a checkpoint.
type tally struct {
	Version  int64          `json:"version"`
	Restored schemas.Amount `json:"restored"`
	Mirrored schemas.Amount `json:"mirrored"`
	Removed  schemas.Amount `json:"removed"`
}

// advance returns the step since the last status. A walker that has gone back to its checkpoint counts nothing twice.
func (t *tally) advance(status backend.Resilver) (step jobs.Step) {
	if t.Version != status.Version {
		*t = tally{Version: status.Version}
	}
	gain := func(had *schemas.Amount, has schemas.Amount) (more schemas.Amount) {
		if has.Count > had.Count {
			more, *had = has.Minus(*had), has
		}
		return more
	}
	step.Done, step.Moved, step.Removed = gain(&t.Restored, status.Restored), gain(&t.Mirrored, status.Mirrored), gain(&t.Removed, status.Removed)
	step.Moved.Add(step.Done)
	text, _ := json.Marshal(t) // it has only numbers
	step.Next = jobs.Cursor{Stage: stageFollow, Premise: string(text)}
	return step
}

func (k Resilver) conclude(ctx context.Context, run *jobs.Run, disks backend.Disks, status backend.Resilver) error {
	step := jobs.Step{Next: jobs.Cursor{Stage: stageDone}, Remaining: status.Unsolved}
	for _, problem := range status.Problems {
		finding, _, err := describe(ctx, k.Metadata, run.Spec.Location, problem.Name)
		if err != nil {
			return err
		}
		if finding.Kind, finding.Detail = schemas.FindingFailed, problem.Detail; problem.Name != "" {
			finding.Detail = "blob " + problem.Name + ": " + problem.Detail
		}
		step.Findings = append(step.Findings, finding)
	}
	state, err := patience.Call(ctx, disks.Mountpaths)
	if err != nil {
		return err
	}
	if state.Active() == 0 {
		return fmt.Errorf("no mountpath of the location %s is active", run.Spec.Location)
	}
	notes := unwalked(run.Spec, state, &step)
	if active := state.Active(); active < state.Mirror {
		notes = append(notes, fmt.Sprintf("Each blob is on %d of the %d mountpaths that the mirror asks for, since no more are active.", active, state.Mirror))
	}
	if status.Unsolved > int64(len(status.Problems)) {
		notes = append(notes, fmt.Sprintf("Only the first %d of its %d problems are listed.", len(status.Problems), status.Unsolved))
	}
	run.Note(strings.Join(notes, " "))
	run.Record(step)
	return nil
}

// unwalked tells of the disks whose blobs may be out of reach. They fail a resilver that an operator has asked for. One
// that follows a change gets notes instead, since its exit code is about the disk that was changed.
func unwalked(spec schemas.JobSpec, state schemas.Disks, step *jobs.Step) (notes []string) {
	for _, m := range state.Mountpaths {
		detail := "mountpath " + m.Path + " is " + string(m.State) + ", and may have the only copies of some blobs: bring it back, or detach it"
		switch {
		case !m.SoleCopies:
		case spec.Automatic:
			notes = append(notes, "The "+detail+".")
		default:
			step.Findings = append(step.Findings, schemas.Finding{Kind: schemas.FindingFailed, Location: spec.Location, Detail: "the " + detail})
			step.Remaining++
		}
	}
	return notes
}

// plan reports what a resilver would copy.
func (k Resilver) plan(ctx context.Context, run *jobs.Run, disks backend.Disks) error {
	return survey(ctx, run, disks, run.Cursor, jobs.Cursor{Stage: stageDone}, func(need backend.Need, step *jobs.Step) error {
		made, detail := int64(need.Mirrors), "a mirror would be made"
		if need.Main {
			made, detail = made+1, "its main copy would be restored"
			step.Done.Add(schemas.Amount{Count: 1, Bytes: need.Size})
		}
		if made == 0 {
			return nil
		}
		finding, _, err := describe(ctx, k.Metadata, run.Spec.Location, need.Name)
		finding.Kind, finding.Size, finding.Detail = schemas.FindingPlanned, need.Size, detail
		step.Findings = append(step.Findings, finding)
		step.Moved.Add(schemas.Amount{Count: made, Bytes: made * need.Size})
		return err
	})
}

// survey records a step for each page of a location's blobs, from a cursor on, and the last with the cursor end.
func survey(ctx context.Context, run *jobs.Run, disks backend.Disks, cursor, end jobs.Cursor, visit func(backend.Need, *jobs.Step) error) error {
	for {
		page, err := disks.Survey(ctx, cursor.Listing)
		if err != nil {
			return err
		}
		var step jobs.Step
		for _, need := range page.Needs {
			if err := visit(need, &step); err != nil {
				return err
			}
		}
		if cursor.Listing = page.Next; page.Next == "" {
			cursor = end
		}
		step.Next = cursor
		if run.Record(step); page.Next == "" {
			return nil
		}
	}
}
