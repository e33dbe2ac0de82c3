package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/harness"
)

const (
	// maxKeys keeps the numbers to eight digits, so that they sort as their keys do.
	maxKeys       = 90_000_000
	jobObjectSize = 128
	// jobPoll is seldom enough to cost the server nothing. The job's own times are what is reported.
	jobPoll     = 200 * time.Millisecond
	statusCalls = 51
)

// jobFigures is the outcome at one size.
type jobFigures struct {
	backfill, verify measurement
	// idle and behind are the time that the answer to status takes.
	idle, behind time.Duration
}

// jobs compares backfill, verify and status at a tenth of the keys and at all of them.
func (b *bench) jobs(ctx context.Context) error {
	b.printf("\nJobs: keys of %d bytes under up, which is started anew for each job\n", jobObjectSize)
	b.printf("  Verify must name the one replica that was removed. Status is the median of %d calls of its route; the backlog is a tenth as many keys again.\n", statusCalls)
	var figures [2]jobFigures
	for i, keys := range []int{b.keys / 10, b.keys} {
		var err error
		if figures[i], err = b.runJobs(ctx, keys); err != nil {
			return fmt.Errorf("%d keys: %w", keys, err)
		}
	}
	small, large := figures[0], figures[1]
	b.printf("  With ten times the keys:\n")
	b.printRatios("backfill", small.backfill, large.backfill)
	b.printRatios("verify", small.verify, large.verify)
	b.printf("    status takes %.2f times the time when idle, and %.2f times with a backlog.\n",
		large.idle.Seconds()/small.idle.Seconds(), large.behind.Seconds()/small.behind.Seconds())
	return nil
}

func (b *bench) printJobHeader() {
	b.printf("    %-10s %10s %10s %14s %12s\n", "job", "seconds", "keys/s", "requests/key", "peak memory")
}

func (b *bench) printRatios(job string, small, large measurement) {
	b.printf("    %s takes %.2f times the time", job, large.elapsed.Seconds()/small.elapsed.Seconds())
	if small.memory > 0 {
		b.printf(" and %.2f times the memory", float64(large.memory)/float64(small.memory))
	}
	b.printf(".\n")
}

// estate is a server with many keys, and the shelf that is its site or its location.
type estate struct {
	*bench
	afterbeat
	shelf *shelf
	keys  int
}

func (b *bench) runJobs(ctx context.Context, keys int) (f jobFigures, err error) {
	e := estate{bench: b, shelf: startShelf(keys), keys: keys}
	defer e.shelf.Close()
	if e.afterbeat, err = b.startBare(ctx, e.shelf.endpoint()); err != nil {
		return f, err
	}
	defer func() { err = errors.Join(err, e.Close()) }()
	objects, began := b.content.objects(0, keys, jobObjectSize), time.Now()
	if err := configure(ctx, e.S3(), newBucket, versioning); err != nil {
		return f, err
	}
	if err := e.seed(ctx, objects); err != nil {
		return f, err
	}
	if err := configure(ctx, e.S3(), replication); err != nil {
		return f, err
	}
	b.printf("  %d keys, written before the rule in %.0f s\n", keys, time.Since(began).Seconds())
	b.printJobHeader()

	if f.backfill, err = e.timeSiteJob(ctx, schemas.JobBackfill, 0); err != nil {
		return f, err
	}
	if err := errors.Join(e.Wait(ctx), e.shelf.check(objects)); err != nil {
		return f, err
	}
	e.shelf.swap(keys-1, slot{})
	if f.verify, err = e.timeSiteJob(ctx, schemas.JobVerify, 1); err != nil {
		return f, err
	}
	if f.idle, err = e.timeStatus(ctx, 0); err != nil {
		return f, err
	}
	if f.behind, err = e.timeStatus(ctx, max(1, keys/10)); err != nil {
		return f, err
	}
	b.printf("    status: %.2f ms when idle, %.2f ms with a backlog\n", 1000*f.idle.Seconds(), 1000*f.behind.Seconds())
	return f, nil
}

// operator returns a client for the latest start of the server. The caller closes it.
func (a afterbeat) operator() *admin.Client {
	return admin.NewClient(a.Addresses.AdminURL(), config.NewSecret(a.Credentials.AdminToken), nil)
}

func (e estate) timeSiteJob(ctx context.Context, kind schemas.JobKind, missing int64) (measurement, error) {
	m, _, err := e.timeJob(ctx, string(kind), schemas.JobSpec{Kind: kind, Bucket: bucketName, Site: siteName}, missing)
	return m, err
}

// timeJob runs a job in a new process, and checks that it went through every key and found so many missing.
func (e estate) timeJob(ctx context.Context, name string, spec schemas.JobSpec, missing int64) (m measurement, job schemas.Job, err error) {
	if err := e.Stop(); err != nil {
		return m, job, err
	}
	if err := e.Restart(ctx); err != nil {
		return m, job, err
	}
	before := e.shelf.requests.Load()
	if job, err = e.follow(ctx, spec); err != nil {
		return m, job, fmt.Errorf("%s: %w", name, err)
	}
	if p := job.Progress; job.State != schemas.JobCompleted || p.Done.Count != int64(e.keys) || p.Remaining != missing || p.Found[schemas.FindingMissing] != missing {
		return m, job, fmt.Errorf("%s should have been through %d keys and found %d missing, but is %s after %d, with the findings %v: %s",
			name, e.keys, missing, job.State, p.Done.Count, p.Found, job.Error)
	}
	m.elapsed, m.requests = job.Ended.Sub(job.Created), e.shelf.requests.Load()-before
	m.memory, err = knownPeak(e.PeakMemory())
	keys := float64(e.keys)
	e.printf("    %-10s %10.1f %10.0f %14.3f %12s\n", name, m.elapsed.Seconds(), keys/m.elapsed.Seconds(), float64(m.requests)/keys, m.peak())
	return m, job, err
}

// follow starts a job, and returns it once it has ended.
func (e estate) follow(ctx context.Context, spec schemas.JobSpec) (schemas.Job, error) {
	operator := e.operator()
	defer operator.Close()
	job, err := operator.StartJob(ctx, spec)
	for done, moved := int64(0), time.Now(); err == nil && !job.State.Ended(); job, err = operator.Job(ctx, job.ID) {
		if job.Progress.Done.Count != done {
			done, moved = job.Progress.Done.Count, time.Now()
		}
		if time.Since(moved) > harness.Patience {
			return job, fmt.Errorf("it has stood at %d keys for %s: %s", done, harness.Patience, job.Progress.Waiting)
		}
		if err := sleep(ctx, jobPoll); err != nil {
			return job, err
		}
	}
	return job, err
}

// timeStatus times the overview, once so many new keys are PENDING at the paused site.
func (e estate) timeStatus(ctx context.Context, backlog int) (time.Duration, error) {
	if backlog > 0 {
		if _, err := e.CLI("pause", siteName).Output(ctx); err != nil {
			return 0, err
		}
		if err := e.seed(ctx, e.content.objects(e.keys, backlog, jobObjectSize)); err != nil {
			return 0, err
		}
	}
	operator := e.operator()
	defer operator.Close()
	err := e.Await(ctx, func(ctx context.Context) error {
		overview, err := operator.Overview(ctx)
		if err == nil && (overview.Unpublished > 0 || overview.Sites[0].Pending.Count != int64(backlog)) {
			err = fmt.Errorf("%d are PENDING, not %d, or entries are not published", overview.Sites[0].Pending.Count, backlog)
		}
		return err
	})
	calls := make([]measurement, statusCalls)
	for i := 0; i < len(calls) && err == nil; i++ {
		began := time.Now()
		_, err = operator.Overview(ctx)
		calls[i].elapsed = time.Since(began)
	}
	return medians(calls).elapsed, err
}
