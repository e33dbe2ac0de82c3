package admin_test

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func TestEveryRouteAnswersAsTheOpenAPIFileSays(t *testing.T) {
	t.Parallel()
	node := servertest.Start(t, servertest.NodeOptions(t, "n1", "rack-1"))
	pair := servertest.StartPair(t, func(o *server.Options) {
		servertest.Gossip(t, o, node)
		guard := &o.Config.Sites[0].DeleteGuard
		guard.Limit, guard.Window = 1, time.Hour
		servertest.AddPool(t, o, placement.NewConfig("main", "a", "b"))
	})
	c := newCaller(t, pair.Source)
	require.JSONEq(t, schemas.AdminOpenAPI(), c.ok("GET /api/v1/openapi.json", ""))
	tourJobs(t, c, pair)
	tourReplicas(t, c, pair)
	tourSites(t, c)
	c.ok("PUT /api/v1/buckets/photos/consistency", `{"mode":"eventual"}`)
	c.call("PUT /api/v1/buckets/photos/consistency", `{"mode":"quorum"}`, http.StatusBadRequest)
	require.Contains(t, c.ok("GET /api/v1/buckets/photos/consistency", ""), "at least 2 peers")
	tourPools(t, c)
	tourDisks(t, c)
	tourNodes(t, c)
	tourBackbeat(t, c, pair)

	key := decoded[schemas.CreatedKey](t, c.ok("POST /api/v1/keys", `{"name":"app","buckets":["photos"]}`))
	require.Contains(t, c.ok("GET /api/v1/keys", ""), key.AccessKey)
	c.ok("DELETE /api/v1/keys/"+key.AccessKey, "")
	for _, request := range []string{"GET /healthz", "GET /readyz", "GET /metrics"} {
		c.ok(request, "")
	}

	tourAbandon(t, c, pair)
	require.Empty(t, slices.Sorted(maps.Keys(c.unseen)), "routes that this test does not call")
}

func tourJobs(t *testing.T, c *caller, pair *servertest.Pair) {
	pair.Backup.Put(t, "stray", bucket.Random(3))
	gate := proxy.NewGate()
	defer gate.Open()
	pair.Link.Inject(proxy.Rule{Match: proxy.Match{Kind: proxy.List}, Fault: gate.Hold})
	defer pair.Link.Heal()

	id := decoded[schemas.Job](t, c.ok("POST /api/v1/jobs", `{"kind":"verify","bucket":"photos","site":"backup","deep":true}`)).ID
	job := "/api/v1/jobs/" + id
	require.Equal(t, schemas.JobAborted, decoded[schemas.Job](t, c.ok("POST "+job+"/abort", "")).State)
	require.False(t, decoded[schemas.Job](t, c.ok("POST "+job+"/resume", "")).State.Ended())
	gate.Open()
	servertest.Eventually(t, func(c *assert.CollectT) {
		job, err := pair.Source.Admin.Job(t.Context(), id)
		require.NoError(c, err)
		require.Equal(c, schemas.JobCompleted, job.State)
	})
	require.EqualValues(t, 1, decoded[schemas.Job](t, c.ok("GET "+job, "")).Progress.Remaining)
	require.Contains(t, c.ok("GET /api/v1/jobs", ""), id)
	require.Contains(t, c.ok("GET "+job+"/findings?limit=1", ""), `"key":"stray"`)
	c.call("POST "+job+"/abort", "", http.StatusConflict)
	c.call("GET /api/v1/jobs/nope", "", http.StatusNotFound)
}

func tourReplicas(t *testing.T, c *caller, pair *servertest.Pair) {
	pair.Fail(t, "a", "b", "c")
	first := decoded[schemas.FailurePage](t, c.ok("GET /api/v1/failures?limit=2", ""))
	require.Len(t, first.Failures, 2)
	require.Contains(t, c.ok("GET /api/v1/failures?marker="+first.NextMarker, ""), `"key":"c"`)
	require.JSONEq(t, `{"count":3,"bytes":30}`, c.ok("POST /api/v1/failures/retry", `{"site":"backup"}`))
	pair.Source.Await(t, servertest.Settled)

	for _, key := range []string{"a", "b", "c"} {
		pair.Photos.Delete(t, key)
		pair.Source.Await(t, servertest.Settled)
	}
	require.Len(t, decoded[schemas.FailurePage](t, c.ok("GET /api/v1/held?site=backup", "")).Failures, 2)
	require.Contains(t, c.ok("GET /api/v1/explain?bucket=photos&key=b", ""), `"HELD"`)
	require.Contains(t, c.ok("POST /api/v1/held/discard", `{"site":"backup","bucket":"photos","prefix":"b","exact":true}`), `"count":1,`)
	require.Contains(t, c.ok("POST /api/v1/held/release", `{"site":"backup"}`), `"count":1,`)
	pair.Source.Await(t, servertest.Settled)
	require.Contains(t, c.ok("GET /api/v1/explain?bucket=photos&key=b", ""), `"DISCARDED"`)
}

func tourSites(t *testing.T, c *caller) {
	const site = "/api/v1/sites/backup/"
	status := func() schemas.SiteStatus {
		return decoded[schemas.Overview](t, c.ok("GET /api/v1/overview", "")).Sites[0]
	}
	resumeAt := time.Now().Add(time.Hour).Truncate(time.Second)
	c.ok("POST "+site+"pause", fmt.Sprintf(`{"resumeAt":%q}`, resumeAt.Format(time.RFC3339)))
	c.ok("PUT "+site+"bandwidth", `{"bytesPerSecond":1000000}`)
	require.True(t, status().ResumeAt.Equal(resumeAt))
	require.EqualValues(t, 1000000, status().BandwidthLimit)

	c.ok("POST "+site+"resume", "")
	c.ok("PUT "+site+"bandwidth", `{"bytesPerSecond":null}`)
	require.False(t, status().Paused)
	require.Zero(t, status().BandwidthLimit)
	require.Equal(t, status().Outcomes, decoded[schemas.History](t, c.ok("GET "+site+"history?seconds=3600", "")).Outcomes)
}

func tourNodes(t *testing.T, c *caller) {
	c.server.AwaitNode(t, "n1", schemas.NodeUp)
	c.ok("POST /api/v1/locations/n1/admit", `{"pool":"main","weight":2,"limitBytes":1000000}`)
	require.Contains(t, c.ok("GET /api/v1/nodes", ""), `"pools":["main"]`)
	require.Contains(t, c.ok("GET /api/v1/overview", ""), `"admitted":true`)
	c.call("POST /api/v1/locations/n1/remove", "", http.StatusBadRequest)
	c.ok("POST /api/v1/locations/n1/drain", "")
	c.ok("POST /api/v1/locations/n1/remove", `{"force":true}`)
}

func tourDisks(t *testing.T, c *caller) {
	path := t.TempDir()
	request := fmt.Sprintf(`{"action":"attach","path":%q}`, path)
	require.Equal(t, schemas.JobResilver, decoded[schemas.MountpathChange](t, c.ok("POST /api/v1/locations/a/mountpaths", request)).Job.Kind)
	c.call("POST /api/v1/locations/local/mountpaths", request, http.StatusNotFound)
	c.call("POST /api/v1/locations/b/mountpaths", request, http.StatusBadRequest)
	require.Contains(t, c.ok("GET /api/v1/mountpaths", ""), path)
	require.Contains(t, c.ok("GET /api/v1/overview", ""), path)
	require.Contains(t, c.ok("GET /metrics", ""), fmt.Sprintf(`afterbeat_mountpath_state{location="a",mountpath=%q,state="active"} 1`, path))
}

func tourPools(t *testing.T, c *caller) {
	films := c.server.Bucket("films")
	require.NoError(t, films.TryCreateVersioned(t.Context(), "main"))
	films.Put(t, "cat", bucket.Random(10))
	holder := decoded[schemas.Explanation](t, c.ok("GET /api/v1/explain?bucket=films&key=cat", "")).Versions[0].Copies[0].Location
	location := "POST /api/v1/locations/" + holder + "/"

	drain := decoded[schemas.LocationChange](t, c.ok(location+"drain", ""))
	require.Len(t, drain.Jobs, 1)
	servertest.Eventually(t, func(collect *assert.CollectT) {
		job, err := c.server.Admin.Job(t.Context(), drain.Jobs[0].ID)
		require.NoError(collect, err)
		require.Equal(collect, schemas.JobCompleted, job.State)
	})
	c.ok("GET /api/v1/jobs", "")
	require.Contains(t, c.ok("GET /api/v1/overview", ""), `"safeToRemove":true`)
	require.Contains(t, c.ok("GET /api/v1/explain?bucket=films&key=cat", ""), `"misplaced":true`)
	require.Equal(t, schemas.LocationMaintenance, decoded[schemas.LocationChange](t, c.ok(location+"maintenance", "")).State)
	require.Equal(t, schemas.LocationActive, decoded[schemas.LocationChange](t, c.ok(location+"activate", "")).State)
	c.ok("POST /api/v1/jobs", `{"kind":"heal","pool":"main","concurrency":2}`)
}

func tourBackbeat(t *testing.T, c *caller, pair *servertest.Pair) {
	version := pair.Fail(t, "d")[0]
	for _, request := range []string{
		"GET /_/healthcheck", "GET /_/metrics/crr/all", "GET /_/metrics/crr/backup/throughput",
		"GET /_/metrics/crr/backup/progress/photos/d", "GET /_/metrics/crr/backup/throughput/photos/d",
		"GET /_/crr/failed", "GET /_/crr/failed/photos/d",
		"POST /_/crr/pause", "POST /_/crr/pause/backup", "GET /_/crr/status", "POST /_/crr/resume/backup/schedule", "GET /_/crr/resume",
		"DELETE /_/crr/resume/backup/schedule", "GET /_/crr/resume/backup", "POST /_/crr/resume/backup", "POST /_/crr/resume", "GET /_/crr/status/backup",
	} {
		c.ok(request, "")
	}
	require.Contains(t, c.ok("POST /_/crr/failed", fmt.Sprintf(`[{"Bucket":"photos","Key":"d","VersionId":%q,"StorageClass":"backup"}]`, version.ID)), "PENDING")
	pair.Source.Await(t, servertest.Settled)
}

func tourAbandon(t *testing.T, c *caller, pair *servertest.Pair) {
	pair.Fail(t, "e")
	c.call("POST /api/v1/sites/backup/abandon", "", http.StatusBadRequest)
	_, err := pair.Photos.Client.DeleteBucketReplication(t.Context(), &s3.DeleteBucketReplicationInput{Bucket: new("photos")})
	require.NoError(t, err)
	require.NoError(t, pair.Source.Close())
	options := pair.Source.Options
	options.Config.Sites = nil
	c.server = servertest.Start(t, options)

	// Until then, the site that has left is counted in "all", and does not get in the way of it.
	c.ok("POST /_/crr/pause", "")
	require.JSONEq(t, `{"backup":"disabled"}`, c.ok("GET /_/crr/status", ""))
	c.ok("GET /_/metrics/crr/all", "")
	require.JSONEq(t, `{"count":1,"bytes":10}`, c.ok("POST /api/v1/sites/backup/abandon", ""))
}
