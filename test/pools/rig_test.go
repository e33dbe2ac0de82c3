package pools

import (
	"encoding/json"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
)

const (
	kib = 1 << 10
	mib = 1 << 20
	// small is the size of most objects.
	small = 2 * kib
	// partSize is the least that S3 allows for any part but the last.
	partSize = 5 * mib
	// bucketName is always the same, so that every run places its keys alike.
	bucketName = "photos"
	// soonCollected is the setting that spares a wait of ten minutes.
	soonCollected = "AFTERBEAT_COLLECT_DELAY=100ms"
)

// The exit codes of a command.
const (
	clean     = 0
	unclean   = 1
	badConfig = 2
)

// rig is an installation with one bucket in one pool.
type rig struct {
	t         *testing.T
	pool      string
	locations []*location
	ledger    ledger
	// through is the bucket by way of each gateway.
	through  []bucket.Bucket
	operator harness.Operator
	// admin returns a client, which the caller closes.
	admin func() *admin.Client
	// server is nil for a cluster.
	server *harness.Server
}

// begin starts "afterbeat up" with a pool of the locations, and lets the other scenarios run beside it.
func begin(t *testing.T, settings string, locations ...*location) *rig {
	t.Parallel()
	r := &rig{t: t, pool: "main", locations: locations}
	r.up(configOf(r.pool, settings, locations))
	require.NoError(t, r.through[0].TryCreate(t.Context(), r.pool))
	return r
}

// up starts a server with a new data folder.
func (r *rig) up(configText string, settings ...string) {
	server, err := harness.Start(r.t.Context(), harness.Options{Binary: suite.Binary, Parent: suite.Dir, Config: configText, Settings: append(settings, soonCollected)})
	require.NoError(r.t, err)
	r.t.Cleanup(func() {
		if r.t.Failed() {
			r.t.Logf("The server's log:\n%s", server.LogTail())
		}
		require.NoError(r.t, server.Close())
	})
	r.server, r.operator, r.through = server, server, []bucket.Bucket{bucket.Open(server.S3(), bucketName)}
	r.admin = func() *admin.Client {
		return admin.NewClient(server.Addresses.AdminURL(), config.NewSecret(server.Credentials.AdminToken), nil)
	}
}

// reconfigure starts the server again with another pool.
func (r *rig) reconfigure(settings string, locations ...*location) {
	r.t.Helper()
	if r.server.Running() {
		require.NoError(r.t, r.server.Stop())
	}
	r.locations = locations
	require.NoError(r.t, r.server.Configure(configOf(r.pool, settings, locations)))
	require.NoError(r.t, r.server.Restart(r.t.Context()))
}

func (r *rig) eventually(condition func(c *assert.CollectT)) {
	r.t.Helper()
	require.EventuallyWithT(r.t, condition, harness.Patience, 200*time.Millisecond)
}

// run runs an operator's command, and checks its exit code.
func (r *rig) run(code int, args ...string) harness.Result {
	r.t.Helper()
	result, err := r.operator.CLI(args...).Run(r.t.Context())
	require.NoError(r.t, err)
	require.Equal(r.t, code, result.Code, "afterbeat %v\n%s\n%s", args, result.Stdout, result.Stderr)
	return result
}

// report is what a job's command prints.
type report struct {
	schemas.Job
	Findings []schemas.Finding `json:"findings"`
}

// job runs a job's command to its end.
func (r *rig) job(code int, args ...string) (printed report) {
	r.t.Helper()
	require.NoError(r.t, json.Unmarshal([]byte(r.run(code, append(args, "--json")...).Stdout), &printed))
	return printed
}

// jobs returns those of a kind, newest first.
func (r *rig) jobs(t require.TestingT, kind schemas.JobKind) []schemas.Job {
	client := r.admin()
	defer client.Close()
	list, err := client.Jobs(r.t.Context())
	require.NoError(t, err)
	return slices.DeleteFunc(list.Jobs, func(job schemas.Job) bool { return job.Kind != kind })
}

// awaitRebalance returns the latest rebalance, once there is one and none is under way.
func (r *rig) awaitRebalance() (latest schemas.Job) {
	r.t.Helper()
	r.eventually(func(c *assert.CollectT) {
		jobs := r.jobs(c, schemas.JobRebalance)
		require.NotEmpty(c, jobs)
		for _, job := range jobs {
			require.True(c, job.State.Ended(), "%+v", job)
		}
		latest = jobs[0]
	})
	require.Equal(r.t, schemas.JobCompleted, latest.State, latest.Error)
	require.Zero(r.t, latest.Progress.Remaining, "%+v", latest)
	return latest
}

func (r *rig) status(t require.TestingT) schemas.PoolStatus {
	client := r.admin()
	defer client.Close()
	overview, err := client.Overview(r.t.Context())
	require.NoError(t, err)
	at := slices.IndexFunc(overview.Pools, func(p schemas.PoolStatus) bool { return p.Pool == r.pool })
	require.GreaterOrEqual(t, at, 0, "the status lacks the pool %s", r.pool)
	return overview.Pools[at]
}

func (r *rig) statusOf(t require.TestingT, name string) schemas.LocationStatus {
	locations := r.status(t).Locations
	at := slices.IndexFunc(locations, func(l schemas.LocationStatus) bool { return l.Location == name })
	require.GreaterOrEqual(t, at, 0, "the status lacks the location %s", name)
	return locations[at]
}

func (r *rig) awaitHealth(l *location, health schemas.Health) {
	r.t.Helper()
	r.eventually(func(c *assert.CollectT) { require.Equal(c, health, r.statusOf(c, l.name).Health) })
}
