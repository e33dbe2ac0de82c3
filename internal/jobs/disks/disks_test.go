package disks_test

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
)

// rig has the bucket "photos" on the location "disks". Any other location has the same folder.
type rig struct {
	*servertest.Server
	t      *testing.T
	first  string
	photos bucket.Bucket
}

func newRig(t *testing.T, dontCleanupTime time.Duration, locations ...string) *rig {
	t.Parallel()
	r := &rig{t: t, first: t.TempDir()}
	options, pool := servertest.Options(t), placement.NewConfig("default", "disks")
	pool.DontCleanupTime = dontCleanupTime
	options.Config.Pools = []placement.Config{pool}
	for _, name := range append(locations, "disks") {
		options.Config.Locations = append(options.Config.Locations, config.Location{Name: name, Type: config.TypeFile, File: config.FileDetails{Path: r.first}})
	}
	r.Server = servertest.Start(t, options)
	r.photos = r.Bucket("photos")
	r.photos.Create(t)
	for i := range 40 {
		r.photos.Put(t, fmt.Sprintf("%d/%d", i%2, i), bucket.Random(100))
	}
	return r
}

func files(dir string) []string {
	paths, _ := filepath.Glob(filepath.Join(dir, "??", "*"))
	return paths
}

func (r *rig) ended(id string) (job schemas.Job) {
	r.t.Helper()
	servertest.Eventually(r.t, func(c *assert.CollectT) {
		var err error
		job, err = r.Admin.Job(r.t.Context(), id)
		require.NoError(c, err)
		require.True(c, job.State.Ended())
	})
	require.Equal(r.t, schemas.JobCompleted, job.State, job.Error)
	return job
}

func (r *rig) run(spec schemas.JobSpec) schemas.JobProgress {
	r.t.Helper()
	job, err := r.Admin.StartJob(r.t.Context(), spec)
	require.NoError(r.t, err)
	return r.ended(job.ID).Progress
}

func (r *rig) change(action schemas.MountpathAction, path string) schemas.Job {
	r.t.Helper()
	change, err := r.Admin.ChangeMountpath(r.t.Context(), "disks", schemas.MountpathRequest{Action: action, Path: path})
	require.NoError(r.t, err)
	return *change.Job
}

func TestProgressCountsMainCopiesAndCleanupReclaimsWhatTheyLeave(t *testing.T) {
	r, second := newRig(t, 0), t.TempDir()
	progress := r.ended(r.change(schemas.MountpathAttach, second).ID).Progress
	moved := files(second)
	require.Len(t, moved, int(progress.Done.Count))
	require.Less(t, len(moved), 41)

	require.NoError(t, os.Remove(moved[0]))
	require.EqualValues(t, 1, r.run(schemas.JobSpec{Kind: schemas.JobResilver, Location: "disks", DryRun: true}).Done.Count)
	require.NoFileExists(t, moved[0])
	require.EqualValues(t, 1, r.run(schemas.JobSpec{Kind: schemas.JobResilver, Location: "disks"}).Done.Count)
	require.FileExists(t, moved[0])

	planned := r.run(schemas.JobSpec{Kind: schemas.JobCleanup, DryRun: true}).Removed.Count
	require.Len(t, files(r.first), 41)
	half := r.run(schemas.JobSpec{Kind: schemas.JobCleanup, Bucket: "photos", Prefix: "0/"}).Removed.Count
	require.Less(t, half, planned)
	require.Equal(t, planned-half, r.run(schemas.JobSpec{Kind: schemas.JobCleanup}).Removed.Count)
	require.Len(t, files(r.first), 41-len(moved))
	require.Len(t, r.photos.Contents(t, ""), 40)
}

func TestUnknownFilesGoOnlyOnRequestAndWhenOldEnough(t *testing.T) {
	r := newRig(t, time.Hour, "twin")
	theirs := r.Bucket("theirs")
	require.NoError(t, theirs.TryCreate(t.Context(), "twin"))
	theirs.Put(t, "cat", bucket.Random(100))
	plant := func(name string) string {
		path := filepath.Join(r.first, "00", name)
		require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
		require.NoError(t, os.WriteFile(path, []byte("stranger"), 0o600))
		return path
	}
	old := plant("0123456789abcd00")
	plant("notes.txt")
	for _, path := range files(r.first) {
		require.NoError(t, os.Chtimes(path, time.Time{}, time.Now().Add(-2*time.Hour)))
	}
	plant("fedcba9876543200")
	before := files(r.first)

	r.run(schemas.JobSpec{Kind: schemas.JobCleanup})
	require.EqualValues(t, 1, r.run(schemas.JobSpec{Kind: schemas.JobCleanup, Pool: "default", Unknown: true, DryRun: true}).Removed.Count)
	require.Equal(t, before, files(r.first))
	progress := r.run(schemas.JobSpec{Kind: schemas.JobCleanup, Pool: "default", Unknown: true})
	require.Equal(t, map[schemas.FindingKind]int64{schemas.FindingUnknown: 1, schemas.FindingKept: 1}, progress.Found)
	require.ElementsMatch(t, before, append(files(r.first), old))

	_, err := r.Admin.StartJob(t.Context(), schemas.JobSpec{Kind: schemas.JobCleanup, Bucket: "photos", Unknown: true})
	require.ErrorContains(t, err, "in no bucket")
}

func TestFolderOfTwoLocationsGetsNoSecondMountpath(t *testing.T) {
	r, second := newRig(t, 0, "twin"), t.TempDir()
	_, err := r.Admin.ChangeMountpath(t.Context(), "twin", schemas.MountpathRequest{Action: schemas.MountpathAttach, Path: second})
	require.ErrorContains(t, err, "the location disks has the same folder")
	require.Empty(t, files(second))
	require.Len(t, r.photos.Contents(t, ""), 40)
}

func TestAbortOfTheJobStopsTheResilverAndResumeEndsIt(t *testing.T) {
	r, second := newRig(t, 0), t.TempDir()
	r.ended(r.change(schemas.MountpathAttach, second).ID)
	// A walker reads its checkpoint first, and to open a pipe blocks until it has a writer.
	pipe := filepath.Join(r.first, "afterbeat-resilver")
	require.NoError(t, os.Remove(pipe))
	require.NoError(t, syscall.Mkfifo(pipe, 0o600))
	id := r.change(schemas.MountpathDetach, r.first).ID
	servertest.Eventually(t, func(c *assert.CollectT) {
		job, err := r.Admin.Job(t.Context(), id)
		require.NoError(c, err)
		require.Contains(c, job.Progress.Waiting, "the walkers")
	})
	writer := func() {
		end, err := os.OpenFile(pipe, os.O_RDWR, 0)
		require.NoError(t, err)
		require.NoError(t, os.Remove(pipe))
		require.NoError(t, end.Close())
	}
	_, err := r.Admin.AbortJob(t.Context(), id)
	require.NoError(t, err)
	servertest.Eventually(t, func(c *assert.CollectT) {
		list, err := r.Admin.Mountpaths(t.Context())
		require.NoError(c, err)
		require.False(c, list.Locations[0].Resilvering || list.Locations[0].Settled)
	})
	writer()
	require.NotEmpty(t, files(r.first))
	_, err = r.Admin.ResumeJob(t.Context(), id)
	require.NoError(t, err)
	r.ended(id)
	require.Empty(t, files(r.first))
	require.Len(t, r.photos.Contents(t, ""), 40)
}
