package metadata

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

func (f *fixture) ownedJob(prefix string) Job {
	job, err := f.AddJob(f.t.Context(), schemas.JobSpec{Kind: schemas.JobVerify, Prefix: prefix})
	require.NoError(f.t, err)
	job, err = f.TakeJob(f.t.Context(), job.ID, "first")
	require.NoError(f.t, err)
	return job
}

func TestOnlyAJobsLastOwnerSavesIt(t *testing.T) {
	f := newFixture(t)
	first := f.ownedJob("")
	findings := []schemas.Finding{{Key: "a\x00b"}, {Key: "c"}}
	first.Checkpoint = "here"
	require.NoError(t, f.SaveJob(t.Context(), first, 0, findings[:1]))
	require.NoError(t, f.SaveJob(t.Context(), first, 0, findings), "the first answer may have been lost")

	second := f.ownedJob("")
	require.Equal(t, []string{first.ID, "here"}, []string{second.ID, second.Checkpoint})
	require.ErrorIs(t, f.SaveJob(t.Context(), first, 2, findings), ErrJobLost)
	_, err := f.AbortJob(t.Context(), first.ID)
	require.NoError(t, err)
	require.ErrorIs(t, f.SaveJob(t.Context(), second, 2, findings), ErrJobLost)
	_, err = f.TakeJob(t.Context(), first.ID, "third")
	require.ErrorIs(t, err, ErrJobLost)
	stored, err := f.Findings(t.Context(), first.ID, 0, 10)
	require.NoError(t, err)
	require.Equal(t, findings, stored)
}

func TestEndedJobsAreForgottenWithTheirFindings(t *testing.T) {
	f := newFixture(t)
	active := f.ownedJob("active")
	var ended []Job
	for i := range keptJobs + 3 {
		f.advance(time.Second)
		job := f.ownedJob(fmt.Sprint(i))
		job.State = schemas.JobCompleted
		require.NoError(t, f.SaveJob(t.Context(), job, 0, []schemas.Finding{{}}))
		ended = append(ended, job)
	}
	jobs, err := f.Jobs(t.Context())
	require.NoError(t, err)
	require.Len(t, jobs, keptJobs+2)
	require.Equal(t, active.ID, jobs[len(jobs)-1].ID)
	findings, err := f.Findings(t.Context(), ended[0].ID, 0, 1)
	require.NoError(t, err)
	require.Empty(t, findings)
}
