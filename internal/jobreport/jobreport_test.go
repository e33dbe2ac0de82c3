package jobreport

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

func running() schemas.Job {
	return schemas.Job{
		ID: "7", JobSpec: schemas.JobSpec{Kind: schemas.JobVerify, Bucket: "photos", Site: "backup"}, State: schemas.JobRunning,
		Progress: schemas.JobProgress{
			Done: schemas.Amount{Count: 2500, Bytes: 1 << 30}, Total: &schemas.Amount{Count: 10000, Bytes: 4 << 30},
			Rate: schemas.Throughput{Objects: 50, Bytes: 20 << 20}, SecondsLeft: new(150.0),
		},
	}
}

func summaryOf(job schemas.Job) string {
	var out strings.Builder
	Summarize(terminal.NewPrinter(&out), job, backlog.Commands{Program: "afterbeat"})
	return out.String()
}

func TestBarHasEveryFigureAt80ColumnsAndFitsAnyWidth(t *testing.T) {
	job := running()
	bar := "[##------] 25%  2,500/10,000  1.0 GiB/4.0 GiB  50.0/s  20 MiB/s  2m30s left"
	require.Equal(t, []string{bar}, drawBar(job, 79))
	require.Equal(t, []string{"[##------] 25%  2,500/10,000  2m30s left"}, drawBar(job, 45))
	job.Progress.Waiting = "the site"
	require.Equal(t, []string{bar, "waiting for the site"}, drawBar(job, 79))
	for _, total := range []*schemas.Amount{job.Progress.Total, nil, {}, {Count: 1, Bytes: 1}} {
		job.Progress.Total = total
		for room := range 200 {
			require.LessOrEqual(t, len(drawBar(job, room)[0]), room)
			require.NotContains(t, drawBar(job, room)[0], "100%")
		}
	}
}

func TestLongJobWritesAFewPlainLinesOffATerminal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var notes strings.Builder
		end := time.Now().Add(10 * time.Minute)
		job, err := Follow(t.Context(), running(), terminal.NewPrinter(&notes), func(context.Context) (schemas.Job, error) {
			job := running()
			if time.Now().After(end) {
				job.State = schemas.JobCompleted
			}
			return job, nil
		})
		require.NoError(t, err)
		require.True(t, Clean(job))
		require.Equal(t, strings.Repeat("25%, 2,500/10,000, 1.0 GiB/4.0 GiB, 50.0/s, 20 MiB/s, 2m30s left\n", 13), notes.String())
	})
}

func TestFollowingGivesUpOnAServerThatStaysAwayOrHasLostTheJob(t *testing.T) {
	for cause, waited := range map[error]time.Duration{
		errors.New("connection refused"):                                        patience,
		schemas.Errorf(schemas.Missing, schemas.CodeNoSuchJob, "there is none"): 0,
	} {
		synctest.Test(t, func(t *testing.T) {
			began := time.Now()
			job, err := Follow(t.Context(), running(), terminal.NewPrinter(&strings.Builder{}), func(context.Context) (schemas.Job, error) {
				return schemas.Job{}, cause
			})
			require.ErrorContains(t, err, cause.Error())
			require.Equal(t, "7", job.ID)
			require.Equal(t, waited, time.Since(began).Truncate(time.Second))
		})
	}
}

func TestSummarySaysWhenFindingsWereCut(t *testing.T) {
	job := running()
	job.State, job.Progress.Remaining = schemas.JobCompleted, 2*schemas.MaxFindings+1
	job.Progress.Found = map[schemas.FindingKind]int64{schemas.FindingMissing: schemas.MaxFindings + 1, schemas.FindingExtra: schemas.MaxFindings}
	require.Contains(t, summaryOf(job), `Only the first 10,000 of 10,001 "missing" findings are listed`)
	require.Len(t, Cuts(job), 1)
}

func TestSuggestedCommandKeepsTheScopeAndTheExactTime(t *testing.T) {
	job := running()
	job.State, job.Progress.Moved = schemas.JobCompleted, job.Progress.Done
	job.JobSpec = schemas.JobSpec{
		Kind: schemas.JobRestore, Bucket: "photos", Prefix: "a b/", Site: "backup", DryRun: true,
		At: time.Date(2026, time.March, 1, 14, 30, 0, 5e6, time.UTC),
	}
	require.Contains(t, summaryOf(job), "afterbeat restore 's3://photos/a b/' --site backup --at 2026-03-01T14:30:00.005Z\n")
}

func TestListKeepsOnlyTheLatestOfARepeatedAutomaticJob(t *testing.T) {
	job := func(id, pool string, automatic bool) schemas.Job {
		return schemas.Job{ID: id, JobSpec: schemas.JobSpec{Kind: schemas.JobHeal, Pool: pool, Automatic: automatic}, State: schemas.JobCompleted}
	}
	jobs := []schemas.Job{job("5", "a", true), job("4", "a", false), job("3", "b", true), job("2", "a", false), job("1", "a", true)}
	require.Equal(t, jobs[:4], Notable(jobs))
}

func TestProgressHasALineForEachLocation(t *testing.T) {
	amount := schemas.Amount{Count: 1200, Bytes: 3 << 20}
	require.Equal(t, []string{
		"  LOCATION  SENT                   RECEIVED",
		"  new       0                      1,200 (3.0 MiB)",
		"  old       1,200 (3.0 MiB)        0",
	}, liveTraffic(schemas.JobProgress{Locations: map[string]schemas.Traffic{"old": {Sent: amount}, "new": {Received: amount}}}))
}

func TestReconcileTellsWhatItPutRightFromWhatIsLeft(t *testing.T) {
	require.Equal(t, `Went through s3://photos, and imported 7 objects (70 B).
Dropped and made again: 4 copies that had gone missing or bad.
Missing or different, and not put right: 1 object.
Found 2 blobs that the metadata does not know, and removed none.
LOST: 1 copy with no good one elsewhere. Write each object again, or delete it.
`, summaryOf(schemas.Job{
		JobSpec: schemas.JobSpec{Kind: schemas.JobReconcile, Bucket: "photos"}, State: schemas.JobCompleted,
		Progress: schemas.JobProgress{Moved: schemas.Amount{Count: 7, Bytes: 70}, Remaining: 4, Found: map[schemas.FindingKind]int64{
			schemas.FindingMissing: 3, schemas.FindingDiffers: 2, schemas.FindingUnknown: 2, schemas.FindingLost: 1,
		}},
	}))
}
