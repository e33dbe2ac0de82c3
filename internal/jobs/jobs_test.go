package jobs

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	items    = 100
	patience = time.Minute
)

// counting walks the numbers below items, and reports each as a finding.
type counting struct {
	// at is asked about each number.
	at atomic.Pointer[func(context.Context, int) error]
}

func (*counting) Check(context.Context, schemas.JobSpec) error { return nil }

func (c *counting) Run(ctx context.Context, run *Run) error {
	from, _ := strconv.Atoi(run.Cursor.From)
	numbers := func(context.Context) iter.Seq2[int, error] {
		return func(yield func(int, error) bool) {
			for i := from; i < items && yield(i, nil); {
				i++
			}
		}
	}
	return Walk(ctx, run, numbers, func(ctx context.Context, _ *Visit, i int) (Step, error) {
		step := Step{Next: Cursor{From: strconv.Itoa(i + 1)}, Done: schemas.Amount{Count: 1}, Findings: []schemas.Finding{{Kind: schemas.FindingExtra, Size: int64(i)}}}
		return step, (*c.at.Load())(ctx, i)
	})
}

type rig struct {
	*Service
	t     *testing.T
	store *metadata.Store
	kind  counting
	stop  func()
}

func newRig(t *testing.T) *rig {
	store, err := metadata.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "metadata.db"), time.Now)
	require.NoError(t, err)
	r := &rig{t: t, store: store, stop: func() {}}
	t.Cleanup(func() {
		r.stop()
		require.NoError(t, store.Close())
	})
	r.stallAt(-1)
	r.restart()
	return r
}

func (r *rig) restart() {
	r.stop()
	r.Service = New(Options{Metadata: r.store, Kinds: map[schemas.JobKind]Kind{schemas.JobVerify: &r.kind}, Log: zerolog.Nop()})
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	service := r.Service
	running.Go(func() { service.Run(ctx) })
	r.stop = func() { cancel(); running.Wait() }
}

// stallAt makes one number wait until its run ends, or fail with an error that is sent.
func (r *rig) stallAt(number int) chan<- error {
	failure := make(chan error, 1)
	at := func(ctx context.Context, i int) error {
		if i != number {
			return nil
		}
		select {
		case err := <-failure:
			return err
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	r.kind.at.Store(&at)
	return failure
}

func (r *rig) await(id string, state schemas.JobState, done int64) (job schemas.Job) {
	require.Eventually(r.t, func() bool {
		var err error
		job, err = r.Job(r.t.Context(), id)
		return err == nil && job.State == state && job.Progress.Done.Count == done
	}, patience, 5*time.Millisecond)
	return job
}

func TestJobGoesOnFromItsCheckpointAfterARestartAnAbortAndAFailure(t *testing.T) {
	r := newRig(t)
	ctx, spec := t.Context(), schemas.JobSpec{Kind: schemas.JobVerify}
	r.stallAt(20)
	job, err := r.Start(ctx, spec)
	require.NoError(t, err)
	r.await(job.ID, schemas.JobRunning, 20)
	again, err := r.Start(ctx, spec)
	require.NoError(t, err)
	require.Equal(t, job.ID, again.ID)

	r.stallAt(40)
	r.restart()
	r.await(job.ID, schemas.JobRunning, 40)
	_, err = r.Abort(ctx, job.ID)
	require.NoError(t, err)

	failure := r.stallAt(60)
	_, err = r.Resume(ctx, job.ID)
	require.NoError(t, err)
	r.await(job.ID, schemas.JobRunning, 60)
	failure <- errors.New("the site is gone")
	require.Equal(t, "the site is gone", r.await(job.ID, schemas.JobFailed, 60).Error)

	r.stallAt(-1)
	_, err = r.Resume(ctx, job.ID)
	require.NoError(t, err)
	require.Empty(t, r.await(job.ID, schemas.JobCompleted, items).Error)
	var found []schemas.Finding
	for page := (schemas.FindingPage{NextMarker: "0"}); page.NextMarker != ""; found = append(found, page.Findings...) {
		page, err = r.Findings(ctx, job.ID, page.NextMarker, 30)
		require.NoError(t, err)
	}
	require.Len(t, found, items)
	for i, finding := range found {
		require.EqualValues(t, i, finding.Size)
	}
	_, err = r.Abort(ctx, job.ID)
	require.ErrorContains(t, err, schemas.CodeJobState)
}

func TestFindingsOfOneKindCannotCrowdOutAnother(t *testing.T) {
	run, err := newRun(nil, metadata.Job{})
	require.NoError(t, err)
	for range schemas.MaxFindings + 5 {
		run.Record(Step{Findings: []schemas.Finding{{Kind: schemas.FindingExtra}}})
	}
	run.Record(Step{Findings: []schemas.Finding{{Kind: schemas.FindingMissing}}})
	require.Len(t, run.unsaved, schemas.MaxFindings+1)
	require.EqualValues(t, schemas.MaxFindings+5, run.kept.Progress.Found[schemas.FindingExtra])
}

func TestTimeLeftFollowsTheRecentRate(t *testing.T) {
	var p pace
	var progress schemas.JobProgress
	for second := range int64(61) {
		progress = schemas.JobProgress{Done: schemas.Amount{Count: min(100*second, 2700+10*second)}, Total: &schemas.Amount{Count: 4300}}
		p.show(&progress, time.Unix(second, 0))
	}
	require.InDelta(t, 10, progress.Rate.Objects, 0.001)
	require.InDelta(t, 100, *progress.SecondsLeft, 0.001)
}

// owe makes replicas PENDING in a bucket, as live writes or a job would.
func (r *rig) owe(bucket string, count int) {
	ctx := r.t.Context()
	require.NoError(r.t, r.store.CreateBucket(ctx, bucket, "default"))
	require.NoError(r.t, r.store.EditBucket(ctx, bucket, nil, func(b *metadata.Bucket) error {
		b.Versioning = metadata.VersioningEnabled
		b.Replication = &metadata.Replication{Rules: []metadata.Rule{{Enabled: true, Destinations: []metadata.Destination{{Site: "offsite"}}}}}
		return nil
	}))
	for i := range count {
		_, err := r.store.Put(ctx, metadata.Write{Bucket: bucket, Key: fmt.Sprint(i)})
		require.NoError(r.t, err)
	}
}

func TestWindowOnlyTopsUpAShortQueueAndIsNotStarvedByOthers(t *testing.T) {
	r := newRig(t)
	window := func(bucket string) *Window {
		run, err := newRun(r.store, metadata.Job{Job: schemas.Job{JobSpec: schemas.JobSpec{Site: "offsite", Bucket: bucket}}})
		require.NoError(t, err)
		return run.Window()
	}
	r.owe("live", minWindow-5)
	w := window("old")
	require.NoError(t, w.Owe(t.Context(), 1, func() error { return nil }))
	require.EqualValues(t, 4, w.credit)

	r.owe("old", minWindow)
	require.NoError(t, r.store.SetPause(t.Context(), "offsite", schemas.Pause{Paused: true}))
	full, stop := context.WithTimeout(t.Context(), 2*starvation)
	defer stop()
	var others errgroup.Group
	others.Go(func() error { return window("another").Owe(t.Context(), 1, func() error { return nil }) })
	require.ErrorIs(t, window("old").Owe(full, 1, func() error { return nil }), context.DeadlineExceeded)
	require.NoError(t, others.Wait())
}
