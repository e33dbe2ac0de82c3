package scrub_test

import (
	"bytes"
	"database/sql"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
)

const block = 256 << 10

// rig has the bucket "films" in a pool of file locations, each with two mirrors in dir/LOCATION/{1,2}.
type rig struct {
	*servertest.Pair
	t     *testing.T
	dir   string
	films bucket.Bucket
}

func newRig(t *testing.T, factor int, locations ...string) *rig {
	t.Parallel()
	r := &rig{t: t, dir: t.TempDir()}
	r.Pair = servertest.StartPair(t, func(o *server.Options) {
		pool := placement.NewConfig("main", locations...)
		pool.Factor, pool.WriteQuorum, pool.Placement = factor, factor, schemas.PlacementPack
		o.Config.Pools, o.Config.Sites[0].Location.S3.BucketMatch = append(o.Config.Pools, pool), false
		for _, name := range locations {
			details := config.FileDetails{Path: filepath.Join(r.dir, name, "1"), More: []string{filepath.Join(r.dir, name, "2")}, Mirror: 2}
			o.Config.Locations = append(o.Config.Locations, config.Location{Name: name, Type: config.TypeFile, File: details})
		}
	})
	r.films = r.Source.Bucket("films")
	require.NoError(t, r.films.TryCreateVersioned(t.Context(), "main"))
	return r
}

// holding returns the files under a location that have just these bytes.
func (r *rig) holding(location string, body []byte) []string {
	paths, _ := filepath.Glob(filepath.Join(r.dir, location, "?", "??", "*"))
	return slices.DeleteFunc(paths, func(path string) bool {
		content, _ := os.ReadFile(path)
		return !bytes.Equal(content, body)
	})
}

func (r *rig) rot(offset int, paths ...string) {
	for _, path := range paths {
		content, err := os.ReadFile(path)
		require.NoError(r.t, err)
		content[offset] ^= 1
		require.NoError(r.t, os.WriteFile(path, content, 0o600))
	}
}

func (r *rig) get(key string) ([]byte, error) {
	answer, err := r.films.Client.GetObject(r.t.Context(), &s3.GetObjectInput{Bucket: &r.films.Name, Key: &key})
	if err != nil {
		return nil, err
	}
	defer answer.Body.Close()
	return io.ReadAll(answer.Body)
}

func (r *rig) completed(id string) (job schemas.Job) {
	r.t.Helper()
	var err error
	servertest.Eventually(r.t, func(c *assert.CollectT) {
		job, err = r.Source.Admin.Job(r.t.Context(), id)
		require.NoError(c, err)
		require.True(c, job.State.Ended())
	})
	require.Equal(r.t, schemas.JobCompleted, job.State, job.Error)
	return job
}

func (r *rig) scrub(spec schemas.JobSpec) (job schemas.Job, findings []schemas.Finding) {
	r.t.Helper()
	spec.Kind = schemas.JobScrub
	started, err := r.Source.Admin.StartJob(r.t.Context(), spec)
	require.NoError(r.t, err)
	job = r.completed(started.ID)
	for page, err := range r.Source.Admin.Findings(r.t.Context(), job.ID) {
		require.NoError(r.t, err)
		findings = append(findings, page.Findings...)
	}
	return job, findings
}

// requireRepairs scrubs twice: the second must find nothing.
func (r *rig) requireRepairs(count int) {
	r.t.Helper()
	job, findings := r.scrub(schemas.JobSpec{})
	require.Zero(r.t, job.Progress.Remaining, "%+v", findings)
	require.Len(r.t, findings, count)
	_, findings = r.scrub(schemas.JobSpec{})
	require.Empty(r.t, findings)
}

func (r *rig) lost() int64 {
	overview, err := r.Source.Overview(r.t.Context())
	require.NoError(r.t, err)
	return overview.Pools[slices.IndexFunc(overview.Pools, func(p schemas.PoolStatus) bool { return p.Pool == "main" })].Lost.Count
}

func TestReadAndScrubPieceABlobTogetherFromMirrorsThatAreEachRotten(t *testing.T) {
	r := newRig(t, 1, "a")
	cat := r.films.Put(t, "cat", bucket.Random(3*block))
	mirrors := r.holding("a", cat.Body)
	r.rot(0, mirrors[0])
	r.rot(block, mirrors[1])
	r.rot(2*block, mirrors[0])
	got, err := r.get("cat")
	require.NoError(t, err)
	require.True(t, bytes.Equal(cat.Body, got))
	require.Zero(t, r.lost())
	r.requireRepairs(1)
	require.Len(t, r.holding("a", cat.Body), 2)
}

func TestMirrorOnADisabledDiskIsTheLastResortOfReadsAndRepairs(t *testing.T) {
	r := newRig(t, 1, "a")
	dog := r.films.Put(t, "dog", bucket.Random(100))
	r.rot(0, r.holding("a", dog.Body)[0])
	_, err := r.Source.Admin.ChangeMountpath(t.Context(), "a", schemas.MountpathRequest{Action: schemas.MountpathDisable, Path: filepath.Join(r.dir, "a", "2")})
	require.NoError(t, err)
	got, err := r.get("dog")
	require.NoError(t, err)
	require.Equal(t, dog.Body, got)
	r.requireRepairs(1)
	require.Len(t, r.holding("a", dog.Body), 2)
}

func TestRotIsNoLossWhileADiskThatMayHaveAGoodMirrorIsAway(t *testing.T) {
	for _, state := range []schemas.MountpathState{schemas.MountpathMissing, schemas.MountpathDisabled} {
		t.Run(string(state), func(t *testing.T) {
			r := newRig(t, 1, "a")
			dog, second := r.films.Put(t, "dog", bucket.Random(100)), filepath.Join(r.dir, "a", "2")
			require.NoError(t, os.Truncate(r.holding("a", dog.Body)[0], 10))
			change := func(action schemas.MountpathAction) {
				_, err := r.Source.Admin.ChangeMountpath(t.Context(), "a", schemas.MountpathRequest{Action: action, Path: second})
				require.NoError(t, err)
			}
			if state == schemas.MountpathDisabled {
				change(schemas.MountpathDisable)
			}
			require.NoError(t, os.Rename(second, second+".away"))
			_, err := r.films.Client.GetObject(t.Context(), &s3.GetObjectInput{Bucket: &r.films.Name, Key: new("dog")}, func(o *s3.Options) { o.RetryMaxAttempts = 1 })
			require.ErrorContains(t, err, "ServiceUnavailable")
			job, findings := r.scrub(schemas.JobSpec{})
			require.EqualValues(t, 1, job.Progress.Remaining)
			require.Equal(t, schemas.FindingDiffers, findings[0].Kind)
			require.Contains(t, findings[0].Detail, "a mountpath that is unavailable")
			reconcile, err := r.Source.Admin.StartJob(t.Context(), schemas.JobSpec{Kind: schemas.JobReconcile, Bucket: "films"})
			require.NoError(t, err)
			servertest.Eventually(t, func(c *assert.CollectT) {
				job, err := r.Source.Admin.Job(t.Context(), reconcile.ID)
				require.NoError(c, err)
				require.True(c, job.State.Ended())
			})
			require.Zero(t, r.lost())

			require.NoError(t, os.Rename(second+".away", second))
			change(schemas.MountpathEnable)
			r.requireRepairs(1)
			require.Len(t, r.holding("a", dog.Body), 2)
		})
	}
}

func TestScrubReadsEveryMirrorOfItsPrefixAndADryRunChangesNothing(t *testing.T) {
	r := newRig(t, 1, "a")
	var bodies [][]byte
	for i, spoil := range []func(path string){
		func(path string) { r.rot(50, path) },
		func(path string) { require.NoError(t, os.Truncate(path, 10)) },
		func(path string) { require.NoError(t, os.Truncate(path, 1000)) },
		func(path string) { require.NoError(t, os.Remove(path)) },
	} {
		for mirror := range 2 {
			body := r.films.Put(t, "in/"+string(rune('a'+i)), bucket.Random(100)).Body
			spoil(r.holding("a", body)[mirror])
			bodies = append(bodies, body)
		}
	}
	r.films.Put(t, "in/empty", bucket.Random(0))
	r.films.Delete(t, "in/a")
	outside := r.films.Put(t, "out", bucket.Random(100)).Body
	r.rot(0, r.holding("a", outside)[0])

	job, _ := r.scrub(schemas.JobSpec{Bucket: "films", Prefix: "in/", DryRun: true})
	require.EqualValues(t, 8, job.Progress.Remaining)
	job, _ = r.scrub(schemas.JobSpec{Bucket: "films", Prefix: "in/"})
	require.Equal(t, map[schemas.FindingKind]int64{schemas.FindingDiffers: 6, schemas.FindingMissing: 2}, job.Progress.Found)
	require.Zero(t, job.Progress.Remaining)
	for _, body := range bodies {
		require.Len(t, r.holding("a", body), 2)
	}
	require.Len(t, r.holding("a", outside), 1)
}

func TestScrubRepairsFromAnotherCopy(t *testing.T) {
	r := newRig(t, 2, "a", "b")
	rotten, gone := r.films.Put(t, "rotten", bucket.Random(100)), r.films.Put(t, "gone", bucket.Random(100))
	old := r.holding("b", rotten.Body)
	r.rot(0, old...)
	for _, path := range r.holding("a", gone.Body) {
		require.NoError(t, os.Remove(path))
	}
	r.requireRepairs(2)
	require.Len(t, r.holding("?", rotten.Body), 4)
	require.Len(t, r.holding("?", gone.Body), 4)
	require.NoFileExists(t, old[0])
}

func TestScrubClearsADamagedCopyThatWasReplacedElsewhere(t *testing.T) {
	r := newRig(t, 2, "a", "b", "c")
	cat := r.films.Put(t, "cat", bucket.Random(100))
	old := r.holding("a", cat.Body)
	r.rot(0, old...)
	setState := func(state schemas.LocationState) {
		_, err := r.Source.Admin.SetLocationState(t.Context(), "a", state)
		require.NoError(t, err)
	}
	setState(schemas.LocationMaintenance)
	_, err := r.get("cat")
	require.NoError(t, err)
	servertest.Eventually(t, func(c *assert.CollectT) { assert.Len(c, r.holding("c", cat.Body), 2) })
	r.Source.Await(t, func(o schemas.Overview) bool {
		return !slices.ContainsFunc(o.Pools, func(p schemas.PoolStatus) bool { return p.Under.Count > 0 })
	})
	setState(schemas.LocationActive)
	r.requireRepairs(1)
	require.NoFileExists(t, old[0])
	require.Len(t, r.holding("?", cat.Body), 4)
}

func TestScrubRepairsAPartAndABodyInTheMetadataFromAReplica(t *testing.T) {
	const partSize = 5 << 20
	r := newRig(t, 1, "a")
	r.films.Replicate(t, bucket.Rule{Sites: "backup"})
	cat, small := r.films.PutInParts(t, "cat", bucket.Random(partSize+100), partSize), r.Photos.Put(t, "small", bucket.Random(100))
	r.Source.Await(t, servertest.Settled)
	r.rot(5, r.holding("a", cat.Body[partSize:])...)
	require.NoError(t, r.Source.Close())
	db, err := sql.Open("sqlite", r.Source.Dir.MetadataPath())
	require.NoError(t, err)
	defer db.Close()
	_, err = db.ExecContext(t.Context(), `UPDATE copies SET body = zeroblob(100) WHERE body = ?`, small.Body)
	require.NoError(t, err)
	r.Source = servertest.Start(t, r.Source.Options)

	r.requireRepairs(2)
	require.Len(t, r.holding("a", cat.Body[partSize:]), 2)
	var good int
	require.NoError(t, db.QueryRowContext(t.Context(), `SELECT COUNT(*) FROM copies WHERE body = ? AND NOT damaged`, small.Body).Scan(&good))
	require.Equal(t, 1, good)
}

func TestWhatNothingCanRepairIsReportedAndKeptAndNeverServed(t *testing.T) {
	r := newRig(t, 1, "a")
	cat := r.films.Put(t, "cat", bucket.Random(2*block))
	mirrors := r.holding("a", cat.Body)
	r.rot(block, mirrors...)
	job, findings := r.scrub(schemas.JobSpec{Pool: "main"})
	require.EqualValues(t, 1, job.Progress.Remaining)
	require.Equal(t, schemas.FindingLost, findings[0].Kind)
	require.Equal(t, cat.ID, findings[0].VersionID)
	require.EqualValues(t, 1, r.lost())
	_, err := r.get("cat")
	require.Error(t, err)

	r.rot(block, mirrors[1])
	r.requireRepairs(1)
	require.Zero(t, r.lost())
}

func TestMirrorsOnANodeAreReadScrubbedAndResilveredThroughTheGateway(t *testing.T) {
	t.Parallel()
	r := &rig{t: t, dir: t.TempDir()}
	served := servertest.NodeOptions(t, "n1", "")
	details := config.FileDetails{Path: filepath.Join(r.dir, "n1", "1"), More: []string{filepath.Join(r.dir, "n1", "2")}, Mirror: 2}
	served.Config = config.Config{Path: "node.yaml", Locations: []config.Location{{Name: "n1", Type: config.TypeFile, File: details}}}
	options := servertest.Options(t)
	servertest.Gossip(t, &options, servertest.Start(t, served))
	options.Config.Locations = []config.Location{{Name: "n1", Type: config.TypeNode}}
	r.Pair = &servertest.Pair{Source: servertest.Start(t, options)}
	r.Source.AwaitNode(t, "n1", schemas.NodeUp)
	r.films = r.Source.Bucket("films")
	require.NoError(t, r.films.TryCreate(t.Context(), "n1"))
	cat := r.films.Put(t, "cat", bucket.Random(2*block))
	mirrors := r.holding("n1", cat.Body)
	r.rot(0, mirrors[0])
	r.rot(block, mirrors[1])
	got, err := r.get("cat")
	require.NoError(t, err)
	require.True(t, bytes.Equal(cat.Body, got))
	r.requireRepairs(1)
	r.rot(0, r.holding("n1", cat.Body)[0])
	r.requireRepairs(1)

	third := filepath.Join(r.dir, "n1", "3")
	require.NoError(t, os.Mkdir(third, 0o700))
	for _, request := range []schemas.MountpathRequest{{Action: schemas.MountpathAttach, Path: third}, {Action: schemas.MountpathDetach, Path: details.Path}} {
		change, err := r.Source.Admin.ChangeMountpath(t.Context(), "n1", request)
		require.NoError(t, err)
		require.Zero(t, r.completed(change.Job.ID).Progress.Remaining)
	}
	require.NoError(t, os.RemoveAll(details.Path))
	require.Len(t, r.holding("n1", cat.Body), 2)
}

func TestScrubRepairsACopyOnACloud(t *testing.T) {
	t.Parallel()
	remote := servertest.Start(t, servertest.Options(t))
	far := remote.Bucket("far")
	far.Create(t)
	site, _ := remote.Site(t, "far")
	options, pool := servertest.Options(t), placement.NewConfig("default", "local", "far")
	pool.Factor, pool.WriteQuorum = 2, 2
	options.Config.Locations, options.Config.Pools = []config.Location{site.Location}, []placement.Config{pool}
	r := &rig{t: t, Pair: &servertest.Pair{Source: servertest.Start(t, options)}}
	photos := r.Source.Bucket("photos")
	photos.Create(t)
	cat := photos.Put(t, "cat", bucket.Random(100))
	isCat := func(v bucket.Version) bool { return bytes.Equal(v.Body, cat.Body) }
	stored := far.Contents(t, "")
	far.Put(t, stored[slices.IndexFunc(stored, isCat)].Key, bucket.Random(100))
	r.requireRepairs(1)
	require.Len(t, far.List(t, ""), len(stored))
	require.True(t, slices.ContainsFunc(far.Contents(t, ""), isCat))
}
