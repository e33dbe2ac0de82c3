// Package jobs owns the one shape of background work: a walk with an id, progress and a checkpoint,
// that has one owner at a time and gives way to live replication. Each kind of job is a folder below it.
package jobs

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Kind is one kind of job.
type Kind interface {
	// Check refuses, with a *schemas.Error, a spec that could not run.
	Check(ctx context.Context, spec schemas.JobSpec) error
	// Run goes on from the run's cursor to the end. What follows the last recorded step may have been done
	// already, and an earlier owner may still be finishing a step, so every step must be safe to repeat.
	Run(ctx context.Context, run *Run) error
}

// Options configures a Service.
type Options struct {
	Metadata *metadata.Store
	Kinds    map[schemas.JobKind]Kind
	// Owner tells an operator which gateway this is.
	Owner string
	Log   zerolog.Logger
}

// Service takes an operator's calls about jobs, on any gateway, and runs jobs. It is safe for concurrent use.
type Service struct {
	options Options
	changed chan struct{}
}

// New returns a Service. It runs no job before Run.
func New(options Options) *Service {
	return &Service{options: options, changed: make(chan struct{}, 1)}
}

// Start queues a job. If one with the same spec is queued or running, it returns that.
func (s *Service) Start(ctx context.Context, spec schemas.JobSpec) (schemas.Job, error) {
	if spec.Automatic {
		return schemas.Job{}, Refusal("only Afterbeat itself starts an automatic job")
	}
	return s.start(ctx, spec)
}

// StartAutomatic is Start for a job that no operator has asked for.
func (s *Service) StartAutomatic(ctx context.Context, spec schemas.JobSpec) (schemas.Job, error) {
	spec.Automatic = true
	return s.start(ctx, spec)
}

func (s *Service) start(ctx context.Context, spec schemas.JobSpec) (schemas.Job, error) {
	kind, ok := s.options.Kinds[spec.Kind]
	if !ok {
		var kinds []string
		for name := range s.options.Kinds {
			kinds = append(kinds, string(name))
		}
		slices.Sort(kinds)
		return schemas.Job{}, Refusal("there is no kind of job %.32q (have: %s)", spec.Kind, strings.Join(kinds, ", "))
	}
	if len(spec.Prefix) > schemas.MaxKeyBytes || !utf8.ValidString(spec.Prefix) {
		return schemas.Job{}, Refusal("a prefix is UTF-8 of at most %d bytes", schemas.MaxKeyBytes)
	}
	spec.At = spec.At.UTC()
	if err := kind.Check(ctx, spec); err != nil {
		return schemas.Job{}, err
	}
	defer s.wake()
	job, err := s.options.Metadata.AddJob(ctx, spec)
	return shown(job), err
}

// Job returns a job.
func (s *Service) Job(ctx context.Context, id string) (schemas.Job, error) {
	return withJob(ctx, id, s.options.Metadata.Job)
}

// Abort ends a job, which keeps its checkpoint. What it has already owed is still sent.
func (s *Service) Abort(ctx context.Context, id string) (schemas.Job, error) {
	defer s.wake()
	return withJob(ctx, id, s.options.Metadata.AbortJob)
}

// Resume queues a job that has failed or was aborted, to go on from its checkpoint.
func (s *Service) Resume(ctx context.Context, id string) (schemas.Job, error) {
	defer s.wake()
	return withJob(ctx, id, s.options.Metadata.ResumeJob)
}

func withJob(ctx context.Context, id string, call func(context.Context, string) (metadata.Job, error)) (schemas.Job, error) {
	job, err := metadata.Job{}, metadata.ErrNoJob
	if strings.Trim(id, "0123456789abcdef") == "" {
		job, err = call(ctx, id)
	}
	switch {
	case errors.Is(err, metadata.ErrNoJob):
		err = schemas.Errorf(schemas.Missing, schemas.CodeNoSuchJob, "there is no job %.64q", id)
	case errors.Is(err, metadata.ErrJobCompleted):
		err = schemas.Errorf(schemas.Refused, schemas.CodeJobState, "the job %s has completed", id)
	}
	return shown(job), err
}

// List returns the jobs.
func (s *Service) List(ctx context.Context) (schemas.JobList, error) {
	stored, err := s.options.Metadata.Jobs(ctx)
	list := schemas.JobList{Jobs: make([]schemas.Job, len(stored))}
	for i, job := range stored {
		list.Jobs[i] = shown(job)
	}
	return list, err
}

// Findings returns a page of a job's findings. marker is empty, or a page's NextMarker. limit is 0 for schemas.MaxPage.
func (s *Service) Findings(ctx context.Context, id, marker string, limit int) (schemas.FindingPage, error) {
	page := schemas.FindingPage{Findings: []schemas.Finding{}}
	if limit = cmp.Or(limit, schemas.MaxPage); limit < 1 || limit > schemas.MaxPage {
		return page, Refusal("the limit must be from 1 to %d", schemas.MaxPage)
	}
	skip, err := strconv.ParseUint(cmp.Or(marker, "0"), 10, 31)
	if err != nil {
		return page, Refusal("the marker is not one that a listing gave")
	}
	if _, err := s.Job(ctx, id); err != nil {
		return page, err
	}
	findings, err := s.options.Metadata.Findings(ctx, id, int64(skip), limit+1)
	if len(findings) > limit {
		findings, page.NextMarker = findings[:limit], strconv.Itoa(int(skip)+limit)
	}
	page.Findings = append(page.Findings, findings...)
	return page, err
}

// shown leaves out what is only true of a job while it runs.
func shown(job metadata.Job) schemas.Job {
	if job.State != schemas.JobRunning {
		job.Progress.Rate, job.Progress.SecondsLeft, job.Progress.Waiting = schemas.Throughput{}, nil, ""
	}
	return job.Job
}

func (s *Service) wake() {
	select {
	case s.changed <- struct{}{}:
	default:
	}
}
