package reconcile_test

import (
	"io"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// remote is a bucket of a second Afterbeat, which the first reaches through link.
type remote struct {
	bucket.Bucket
	link *proxy.Proxy
}

// rig is a server whose bucket "photos" lives in the pool "main", and which has the site "backup".
type rig struct {
	*servertest.Server
	t       *testing.T
	photos  bucket.Bucket
	remotes map[string]remote
	// far is the remote "far".
	far remote
}

// newRig makes a pool of the named locations. "disk" is a folder, and the rest are remote. Nothing heals or
// rebalances by itself. change is given the config before the start.
func newRig(t *testing.T, factor int, members []string, changes ...func(*config.Config)) *rig {
	t.Parallel()
	other := servertest.Start(t, servertest.Options(t))
	r := &rig{t: t, remotes: map[string]remote{}}
	open := func(name string) config.Site {
		site, link := other.Site(t, name)
		r.remotes[name] = remote{Bucket: other.Bucket(name), link: link}
		r.remotes[name].Create(t)
		return site
	}
	options := servertest.Options(t, open("backup"))
	r.remotes["backup"].EnableVersioning(t)
	options.Settings.CollectDelay = 0
	for _, name := range members {
		if name == "disk" {
			options.Config.Locations = append(options.Config.Locations, config.Location{Name: name, Type: config.TypeFile, File: config.FileDetails{Path: t.TempDir()}})
		} else if name != "backup" {
			options.Config.Locations = append(options.Config.Locations, open(name).Location)
		}
	}
	pool := placement.NewConfig("main", members...)
	pool.Factor, pool.AutoRebalance, pool.HealInterval, pool.DontCleanupTime = factor, false, time.Hour, 0
	options.Config.Pools = []placement.Config{pool}
	for _, change := range changes {
		change(&options.Config)
	}
	r.Server, r.far = servertest.Start(t, options), r.remotes["far"]
	r.photos = create(t, r.Server, "photos", "main")
	return r
}

func create(t *testing.T, server *servertest.Server, name, pool string) bucket.Bucket {
	b := server.Bucket(name)
	_, err := b.Client.CreateBucket(t.Context(), &s3.CreateBucketInput{
		Bucket: &name, CreateBucketConfiguration: &types.CreateBucketConfiguration{LocationConstraint: types.BucketLocationConstraint(pool)},
	})
	require.NoError(t, err)
	return b
}

// result is a job that has ended.
type result struct {
	schemas.Job
	findings []schemas.Finding
}

// found returns each finding as "kind key".
func (r result) found() (lines []string) {
	for _, finding := range r.findings {
		lines = append(lines, string(finding.Kind)+" "+finding.Key)
	}
	return lines
}

func (r *rig) start(spec schemas.JobSpec) string {
	job, err := r.Admin.StartJob(r.t.Context(), spec)
	require.NoError(r.t, err)
	return job.ID
}

func (r *rig) await(id string) (res result) {
	servertest.Eventually(r.t, func(c *assert.CollectT) {
		var err error
		res.Job, err = r.Admin.Job(r.t.Context(), id)
		require.NoError(c, err)
		require.True(c, res.State.Ended(), "%+v", res.Job)
	})
	for page, err := range r.Admin.Findings(r.t.Context(), id) {
		require.NoError(r.t, err)
		res.findings = append(res.findings, page.Findings...)
	}
	return res
}

// complete runs a job, which must leave so many findings for an operator, and have exactly those given.
func (r *rig) complete(spec schemas.JobSpec, remaining int64, found ...string) result {
	r.t.Helper()
	res := r.await(r.start(spec))
	require.Equal(r.t, schemas.JobCompleted, res.State, res.Error)
	require.ElementsMatch(r.t, found, res.found(), "%+v", res.findings)
	require.Equal(r.t, remaining, res.Progress.Remaining, "%+v", res.findings)
	return res
}

func reconcile() schemas.JobSpec {
	return schemas.JobSpec{Kind: schemas.JobReconcile, Bucket: "photos"}
}

func latest() schemas.JobSpec {
	return schemas.JobSpec{Kind: schemas.JobRebalance, Bucket: "photos", Latest: true}
}

func syncing() schemas.JobSpec {
	return schemas.JobSpec{Kind: schemas.JobRebalance, Bucket: "photos", Sync: true}
}

func dry(spec schemas.JobSpec) schemas.JobSpec {
	spec.DryRun = true
	return spec
}

// adopt puts an object on the remote "far" under each key, imports them, and waits for their copies.
func (r *rig) adopt(keys ...string) map[string]bucket.Object {
	r.t.Helper()
	objects := map[string]bucket.Object{}
	for _, key := range keys {
		objects[key] = r.far.Put(r.t, key, bucket.Random(100)).Object
	}
	require.EqualValues(r.t, len(keys), r.complete(reconcile(), 0).Progress.Moved.Count)
	r.awaitFactor()
	return objects
}

func (r *rig) awaitFactor() {
	r.Await(r.t, func(o schemas.Overview) bool { return o.Pools[len(o.Pools)-1].Under.Count == 0 })
}

// copies returns the locations with a good copy of a key's current version, and those with a damaged one.
func (r *rig) copies(key string) (good, damaged []string) {
	for page, err := range r.Admin.Explain(r.t.Context(), "photos", key, "") {
		require.NoError(r.t, err)
		for _, c := range page.Versions[0].Copies {
			if c.Damaged > 0 {
				damaged = append(damaged, c.Location)
			} else {
				good = append(good, c.Location)
			}
		}
		break
	}
	return good, damaged
}

func (r *rig) requireCopies(key string, good []string, damaged ...string) {
	r.t.Helper()
	haveGood, haveDamaged := r.copies(key)
	require.ElementsMatch(r.t, good, haveGood, key)
	require.ElementsMatch(r.t, damaged, haveDamaged, key)
}

func (r *rig) get(b bucket.Bucket, key string) []byte {
	reply, err := b.Client.GetObject(r.t.Context(), &s3.GetObjectInput{Bucket: &b.Name, Key: &key})
	require.NoError(r.t, err)
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	require.NoError(r.t, err)
	return body
}

// keys returns the key of each of a bucket's versions, but for blobs.
func (r *rig) keys(b bucket.Bucket) (keys []string) {
	for _, v := range b.List(r.t, "") {
		if v.Key[0] != backend.ReservedPrefix[0] {
			keys = append(keys, v.Key)
		}
	}
	return keys
}

// blobOf returns the blob on a remote that has an object's bytes, if there is one.
func (r *rig) blobOf(at remote, object bucket.Object) (key string) {
	for _, v := range at.Contents(r.t, backend.ReservedPrefix) {
		if string(v.Body) == string(object.Body) {
			key = v.Key
		}
	}
	return key
}

// nextSecond returns once a backend's whole seconds tell a new write from all that came before.
func (r *rig) nextSecond() {
	began := time.Now().Unix()
	servertest.Eventually(r.t, func(c *assert.CollectT) { require.Greater(c, time.Now().Unix(), began) })
}
