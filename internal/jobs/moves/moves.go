// Package moves owns the jobs that put a pool's copies right: heal, rebalance and cleanup. They find the
// work and wait for it. It travels through the change log, and the processors do it.
package moves

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	defaultConcurrency = 256
	maxConcurrency     = 4096
	// StageImports is the cursor's stage while Imports works.
	StageImports = "imports"
)

// errPreempted means that a pool's map has changed under a walk.
var errPreempted = errors.New("a newer map has preempted the walk")

// Imports takes up what has become of imported objects on their backends.
type Imports interface {
	// TakeUp does a rebalance's Latest or Sync in some pools. Its cursors have the stage StageImports.
	TakeUp(ctx context.Context, run *jobs.Run, pools []string) error
}

// Kind is heal, rebalance and cleanup.
type Kind struct {
	Metadata *metadata.Store
	Blobs    *blobs.Blobs
	Imports  Imports
}

// Check implements jobs.Kind.
func (k Kind) Check(ctx context.Context, spec schemas.JobSpec) error {
	options := []string{"pool", "concurrency"}
	switch spec.Kind {
	case schemas.JobRebalance:
		options = append(options, "location", "latest", "sync")
	case schemas.JobCleanup:
		if spec.Latest || spec.Sync {
			return jobs.Refusal("cleanup removes only copies that are the same as their owners', so it takes neither latest nor sync: use rebalance")
		}
		options = append(options, "excess", "force")
	default:
	}
	switch err := jobs.Takes(spec, options...); {
	case err != nil:
		return err
	case spec.Excess && spec.Force:
		return jobs.Refusal("force is for misplaced copies, and does not go with excess")
	case spec.Concurrency < 0 || spec.Concurrency > maxConcurrency:
		return jobs.Refusal("the concurrency must be from 1 to %d", maxConcurrency)
	case spec.Bucket == "" && spec.Prefix != "", spec.Bucket != "" && spec.Pool != "":
		return jobs.Refusal("name a pool, or a bucket with or without a prefix, or neither")
	}
	if _, ok := k.Blobs.Location(spec.Location); !ok && spec.Location != "" {
		return schemas.Errorf(schemas.Refused, schemas.CodeNoSuchLocation, "there is no location %.128q", spec.Location)
	}
	pools, err := k.scope(ctx, spec)
	if err != nil || spec.Kind != schemas.JobCleanup || spec.Automatic {
		return err
	}
	return k.checkNoRebalance(ctx, pools)
}

// scope returns the names of the pools that a spec is about.
func (k Kind) scope(ctx context.Context, spec schemas.JobSpec) (names []string, err error) {
	if spec.Bucket != "" {
		bucket, err := jobs.Bucket(ctx, k.Metadata, spec.Bucket)
		return []string{bucket.Pool}, err
	}
	if spec.Pool != "" {
		if _, err := k.Blobs.Pool(spec.Pool); err != nil {
			return nil, schemas.Errorf(schemas.Refused, schemas.CodeNoSuchPool, "there is no pool %.128q (have: %s)", spec.Pool, strings.Join(k.Blobs.PoolNames(), ", "))
		}
		return []string{spec.Pool}, nil
	}
	return k.Blobs.PoolNames(), nil
}

// rival returns an active job of a kind that changes any of the pools.
func (k Kind) rival(ctx context.Context, kind schemas.JobKind, pools []string) (rival metadata.Job, found bool, err error) {
	active, err := k.Metadata.ActiveJobs(ctx)
	for _, job := range active {
		if job.Kind != kind || job.DryRun {
			continue
		}
		// A job whose scope cannot be told is about to fail.
		if theirs, _ := k.scope(ctx, job.JobSpec); slices.ContainsFunc(theirs, func(name string) bool { return slices.Contains(pools, name) }) {
			if rival, found = job, true; job.State == schemas.JobRunning {
				break
			}
		}
	}
	return rival, found, err
}

func (k Kind) checkNoRebalance(ctx context.Context, pools []string) error {
	rival, found, err := k.rival(ctx, schemas.JobRebalance, pools)
	if found {
		return schemas.Errorf(schemas.Refused, schemas.CodeJobState, "cleanup never runs beside a rebalance, and the job %s is one: wait for it, or abort it", rival.ID)
	}
	return err
}

// Run implements jobs.Kind. When a map changes, the walk begins again under the new one.
func (k Kind) Run(ctx context.Context, run *jobs.Run) error {
	pools, err := k.scope(ctx, run.Spec)
	if err != nil {
		return err
	}
	if run.Spec.Kind == schemas.JobRebalance {
		if err := k.prepareRebalance(ctx, run, pools); err != nil {
			return err
		}
	}
	for cursor := run.Cursor; ; cursor = (jobs.Cursor{Premise: cursor.Premise}) {
		w, err := k.newWalk(ctx, run, pools)
		if err != nil {
			return err
		}
		if cursor.Premise != w.premise {
			if cursor.Premise != "" {
				run.Restart("A newer map preempted the walk, which began again.")
			}
			cursor = jobs.Cursor{Premise: w.premise}
		}
		err = w.walk(ctx, cursor)
		if failure := w.unwithdrawn.Load(); failure != nil {
			return fmt.Errorf("take back the job's moves: %w", *failure)
		}
		switch refusal, _ := errors.AsType[*schemas.Error](err); {
		case errors.Is(err, errPreempted):
		case refusal != nil && refusal.Code == schemas.CodeJobState && run.Spec.Automatic:
			run.Note("It stopped for a rebalance, and runs again afterwards.")
			return nil
		case err != nil:
			return err
		default:
			return w.conclude(ctx)
		}
	}
}

func (k Kind) prepareRebalance(ctx context.Context, run *jobs.Run, pools []string) error {
	defer run.Waiting("")
	for !run.Spec.DryRun {
		cleanup, found, err := k.rival(ctx, schemas.JobCleanup, pools)
		if err != nil {
			return err
		}
		if !found || cleanup.State != schemas.JobRunning {
			break
		}
		run.Waiting("the cleanup " + cleanup.ID + " to stop")
		if err := periodic.Sleep(ctx, lastPoll); err != nil {
			return err
		}
	}
	if begun := run.Cursor != (jobs.Cursor{}) && run.Cursor.Stage != StageImports; begun || !run.Spec.Latest && !run.Spec.Sync {
		return nil
	}
	return k.Imports.TakeUp(ctx, run, pools)
}

func (k Kind) newWalk(ctx context.Context, run *jobs.Run, names []string) (*walk, error) {
	if run.Spec.Kind == schemas.JobRebalance && k.Metadata.Gateways() > 1 {
		// The others write by the old map until their next refresh.
		if err := periodic.Sleep(ctx, blobs.RefreshInterval+100*time.Millisecond); err != nil {
			return nil, err
		}
	}
	if err := k.Blobs.Refresh(ctx); err != nil {
		return nil, err
	}
	w := newWalk(k, run, names)
	for _, name := range names {
		pool, err := k.Blobs.Pool(name)
		if err != nil {
			return nil, err
		}
		w.pools[name], w.premise = pool, withVersion(w.premise, pool)
	}
	return w, nil
}

func withVersion(premise string, pool placement.Pool) string {
	return fmt.Sprintf("%s %d", premise, pool.Version)
}

// conclude records that a rebalance of a whole pool has left nothing to do, and says what can go.
func (w *walk) conclude(ctx context.Context) error {
	if w.spec.Kind != schemas.JobRebalance || w.spec.DryRun {
		return nil
	}
	statuses, err := w.Blobs.Status(ctx)
	var notes []string
	for _, status := range statuses {
		pool, ours := w.pools[status.Pool]
		if !ours || err != nil {
			continue
		}
		for _, l := range status.Locations {
			if note := "The location " + l.Location + " is safe to remove."; l.SafeToRemove && !slices.Contains(notes, note) {
				notes = append(notes, note)
			}
		}
		if w.spec.Bucket == "" && w.spec.Location == "" && w.run.Progress().Found[schemas.FindingFailed] == 0 && !w.draining(pool) {
			err = w.Metadata.Balanced(ctx, pool.Name, pool.Version)
		}
	}
	if len(notes) > 0 {
		w.run.Note(strings.Join(notes, " "))
	}
	return err
}

// draining reports whether a pool still leans on a location that is to go, as after an upload that outlasted the walk.
func (w *walk) draining(pool placement.Pool) bool {
	return slices.ContainsFunc(w.Blobs.Placements(pool.Name), func(p metadata.Placement) bool {
		return pool.Settled(p.On) < min(pool.Factor, pool.Counted(p.On)) &&
			slices.ContainsFunc(p.On, func(name string) bool { return pool.Location(name).State == schemas.LocationDraining })
	})
}
