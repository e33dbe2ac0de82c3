package jobs

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// maxRunning is how many jobs run at once. The rest stay queued, but a heal or a resilver never waits.
	maxRunning = 8
	// pollInterval is how soon a job that another gateway was asked for is seen.
	pollInterval = time.Second
	saveInterval = 500 * time.Millisecond
	// lastSaveTimeout is short, since a lost checkpoint only costs a few steps.
	lastSaveTimeout = 3 * time.Second
)

// Run runs jobs until ctx ends, whenever no other gateway does. A job that is interrupted stays running,
// and goes on from its checkpoint under the next owner. Each of beside runs for as long as this gateway has the jobs.
func (s *Service) Run(ctx context.Context, beside ...func(context.Context)) {
	periodic.Run(ctx, pollInterval, "taking over the jobs", s.options.Log, func(ctx context.Context) error {
		return s.options.Metadata.Lead(ctx, metadata.RoleJobs, func(ctx context.Context) {
			var aides sync.WaitGroup
			defer aides.Wait()
			for _, aide := range beside {
				aides.Go(func() { aide(ctx) })
			}
			s.lead(ctx)
		})
	})
}

// owned is a job that runs here. It has ended once its context has and done is closed.
type owned struct {
	epoch int64
	stop  context.CancelFunc
	done  chan struct{}
}

func (s *Service) lead(ctx context.Context) {
	var runs sync.WaitGroup
	defer runs.Wait()
	running := map[string]owned{}
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	for {
		// Without the database there is nothing to decide, and Lead ends ctx if that lasts.
		if active, err := s.options.Metadata.ActiveJobs(ctx); err == nil {
			reap(running, active)
			for _, job := range active {
				if _, ours := running[job.ID]; ours || len(running) >= maxRunning && job.Kind != schemas.JobHeal && job.Kind != schemas.JobResilver {
					continue
				}
				if job, err = s.options.Metadata.TakeJob(ctx, job.ID, s.options.Owner); err != nil {
					continue
				}
				owning, stop := context.WithCancel(ctx)
				run := owned{epoch: job.Epoch, stop: stop, done: make(chan struct{})}
				running[job.ID] = run
				runs.Go(func() {
					defer stop()
					ended := s.own(owning, job)
					if close(run.done); ended {
						s.wake()
					}
				})
			}
		}
		select {
		case <-poll.C:
		case <-s.changed:
		case <-ctx.Done():
			return
		}
	}
}

// reap stops the runs whose jobs have been taken from them, and forgets those that have returned.
func reap(running map[string]owned, active []metadata.Job) {
	for id, run := range running {
		select {
		case <-run.done:
			delete(running, id)
		default:
			if !slices.ContainsFunc(active, func(job metadata.Job) bool { return job.ID == id && job.Epoch == run.epoch }) {
				run.stop()
			}
		}
	}
}

// own runs a job and saves it as it goes. It reports whether the job has ended, rather than been interrupted.
func (s *Service) own(ctx context.Context, job metadata.Job) (ended bool) {
	log := s.options.Log.With().Str("job", job.ID).Str("kind", string(job.Kind)).Logger()
	log.Info().Str("bucket", job.Bucket).Str("prefix", job.Prefix).Str("site", job.Site).Str("pool", job.Pool).Bool("resumed", job.Checkpoint != "").Msg("a job has started")
	run, err := newRun(s.options.Metadata, job)
	if err == nil {
		err = s.work(ctx, run)
	}
	state, cause := schemas.JobCompleted, ""
	switch {
	case err == nil:
	case ctx.Err() != nil, errors.Is(err, metadata.ErrJobLost), errors.Is(err, metadata.ErrUnavailable), errors.Is(err, metadata.ErrClosed):
		state = schemas.JobRunning
	default:
		state, cause = schemas.JobFailed, err.Error()
	}
	saving, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastSaveTimeout)
	defer cancel()
	if saveErr := run.save(saving, state, cause); saveErr != nil || state == schemas.JobRunning {
		log.Info().Err(errors.Join(err, saveErr)).Msg("a job was interrupted")
		return false
	}
	event := log.Info()
	if err != nil {
		event = log.Error().Err(err)
	}
	event.Int64("done", run.kept.Progress.Done.Count).Int64("moved", run.kept.Progress.Moved.Count).Int64("remaining", run.kept.Progress.Remaining).
		Msg("a job has " + string(state))
	return true
}

func (s *Service) work(ctx context.Context, run *Run) error {
	kind, ok := s.options.Kinds[run.Spec.Kind]
	if !ok {
		return fmt.Errorf("this gateway does not know the kind %q: upgrade it", run.Spec.Kind)
	}
	// A config or a rule may have changed since the job was queued.
	if err := kind.Check(ctx, run.Spec); err != nil {
		return err
	}
	ctx, stop := context.WithCancelCause(ctx)
	defer run.aides.Wait()
	defer stop(nil)
	run.aides.Go(func() {
		for periodic.Sleep(ctx, saveInterval) == nil {
			if err := run.save(ctx, schemas.JobRunning, ""); errors.Is(err, metadata.ErrJobLost) {
				stop(err)
			}
		}
	})
	err := kind.Run(ctx, run)
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}
