package admin_test

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
)

// busySite stands in for figures that a real site gives only as a function of time. Like listedJobs, it
// has only the method whose cost does not grow with the objects, so a scrape that calls another fails.
type busySite struct{ admin.Replication }

func (busySite) Overview(context.Context) (schemas.Overview, error) {
	return schemas.Overview{Sites: []schemas.SiteStatus{{Site: "unused"}, {
		Site: "backup", Throughput: schemas.Throughput{Objects: 1.5, Bytes: 4096}, Held: schemas.Amount{Count: 4}, BandwidthLimit: 70000,
		RecoveryPoint: &schemas.RecoveryPoint{Time: time.UnixMilli(2500), AgeSeconds: 30, OnlySince: time.Unix(1, 0)},
	}}, Pools: []schemas.PoolStatus{{
		Pool: "main", Factor: 2, Under: schemas.Amount{Count: 3, Bytes: 30}, Over: schemas.Amount{Count: 2}, Lost: schemas.Amount{Count: 1},
		Locations: []schemas.LocationStatus{
			{Location: "full", State: schemas.LocationActive, Health: schemas.HealthUp, Counted: true, UsedBytes: 100, LimitBytes: 100},
			{Location: "half", State: schemas.LocationActive, Health: schemas.HealthUp, Counted: true, UsedBytes: 50, LimitBytes: 100},
			{Location: "cloud", State: schemas.LocationActive, Health: schemas.HealthUp, Counted: true, UsedBytes: 70},
			{Location: "old", State: schemas.LocationDraining, Health: schemas.HealthDown},
		},
	}}}, nil
}

type listedJobs struct {
	admin.Jobs
	newestFirst []schemas.Job
}

func (l listedJobs) List(context.Context) (schemas.JobList, error) {
	return schemas.JobList{Jobs: l.newestFirst}, nil
}

func scrapeWith(t *testing.T, newestFirst ...schemas.Job) string {
	handler := admin.NewHandler(admin.Options{Replication: busySite{}, Jobs: listedJobs{newestFirst: newestFirst}})
	metrics := ask(t, handler, "GET /metrics", http.Header{}).Body.String()
	require.Contains(t, metrics, "\nafterbeat_metadata_up 1\n")
	return metrics
}

func TestSiteFiguresAreMetricsAndWhatIsUnknownIsAbsent(t *testing.T) {
	metrics := scrapeWith(t)
	require.Subset(t, strings.Split(metrics, "\n"), []string{
		`afterbeat_site_objects_per_second{site="backup"} 1.5`,
		`afterbeat_site_bytes_per_second{site="backup"} 4096`,
		`afterbeat_site_held_deletes{site="backup"} 4`,
		`afterbeat_site_bandwidth_limit_bytes_per_second{site="backup"} 70000`,
		`afterbeat_site_recovery_point_timestamp_seconds{site="backup"} 2.5`,
		`afterbeat_site_recovery_point_age_seconds{site="backup"} 30`,
		`afterbeat_site_recovery_point_partial{site="backup"} 1`,
		`afterbeat_jobs{kind="restore",state="failed"} 0`,
	})
	require.NotRegexp(t, `recovery_point\w+\{site="unused"`, metrics)
	require.NotContains(t, metrics, "afterbeat_site_verify")
}

func TestPoolIsAsFullAsTheFullestLocationThatItsFactorNeeds(t *testing.T) {
	require.Subset(t, strings.Split(scrapeWith(t), "\n"), []string{
		`afterbeat_pool_utilisation_ratio{pool="main"} 0.5`,
		`afterbeat_pool_off_factor_blobs{copies="under",pool="main"} 3`,
		`afterbeat_pool_off_factor_blobs{copies="over",pool="main"} 2`,
		`afterbeat_pool_off_factor_blobs{copies="lost",pool="main"} 1`,
		`afterbeat_pool_off_factor_bytes{copies="under",pool="main"} 30`,
		`afterbeat_location_utilisation_ratio{location="full",pool="main"} 1`,
		`afterbeat_location_used_bytes{location="cloud",pool="main"} 70`,
		`afterbeat_location_limit_bytes{location="cloud",pool="main"} 0`,
		`afterbeat_location_up{location="cloud",pool="main"} 1`,
		`afterbeat_location_up{location="old",pool="main"} 0`,
		`afterbeat_location_counted{location="old",pool="main"} 0`,
		`afterbeat_location_state{location="old",pool="main",state="draining"} 1`,
		`afterbeat_location_state{location="old",pool="main",state="active"} 0`,
	})
}

func TestFailedJobOnAPoolCountsUntilANewerOneCoversIt(t *testing.T) {
	failed := schemas.Job{JobSpec: schemas.JobSpec{Kind: schemas.JobCleanup, Pool: "main", Excess: true, Automatic: true}, State: schemas.JobFailed}
	for newer, left := range map[schemas.JobSpec]string{
		{Kind: schemas.JobCleanup, Pool: "main", Excess: true}:     "0",
		{Kind: schemas.JobCleanup, Excess: true}:                   "0",
		{Kind: schemas.JobCleanup, Excess: true, DryRun: true}:     "1",
		{Kind: schemas.JobCleanup, Pool: "main"}:                   "1",
		{Kind: schemas.JobCleanup, Pool: "other", Excess: true}:    "1",
		{Kind: schemas.JobCleanup, Bucket: "photos", Excess: true}: "1",
	} {
		metrics := scrapeWith(t, schemas.Job{JobSpec: newer, State: schemas.JobCompleted}, failed)
		require.Contains(t, metrics, `afterbeat_pool_failed_jobs{kind="cleanup"} `+left+"\n", newer)
		require.Contains(t, metrics, `afterbeat_jobs{kind="cleanup",state="failed"} 1`+"\n")
		require.NotContains(t, metrics, `afterbeat_site_failed_jobs{kind="cleanup"`)
	}
}

func TestJobsTroubleLastsUntilANewerJobCoversIt(t *testing.T) {
	verify := func(state schemas.JobState, remaining int64) schemas.Job {
		return schemas.Job{
			JobSpec: schemas.JobSpec{Kind: schemas.JobVerify, Site: "backup", Bucket: "photos", Prefix: "2024/", Deep: true},
			State:   state, Progress: schemas.JobProgress{Remaining: remaining}, Ended: time.Unix(9, 0),
		}
	}
	for name, c := range map[string]struct {
		change              func(*schemas.Job)
		differences, failed string
	}{
		"the same":       {func(*schemas.Job) {}, "0", "0"},
		"a wider prefix": {func(j *schemas.Job) { j.Prefix = "" }, "0", "0"},
		"finding fewer":  {func(j *schemas.Job) { j.Progress.Remaining = 2 }, "2", "0"},
		"still running":  {func(j *schemas.Job) { j.State = schemas.JobRunning }, "3", "0"},
		"failed too":     {func(j *schemas.Job) { j.State = schemas.JobFailed }, "3", "1"},
		"aborted":        {func(j *schemas.Job) { j.State = schemas.JobAborted }, "3", "1"},
		"narrower":       {func(j *schemas.Job) { j.Prefix = "2024/05/" }, "3", "1"},
		"shallow":        {func(j *schemas.Job) { j.Deep = false }, "3", "1"},
		"current only":   {func(j *schemas.Job) { j.CurrentOnly = true }, "3", "1"},
		"another bucket": {func(j *schemas.Job) { j.Bucket = "films" }, "3", "1"},
		"another site":   {func(j *schemas.Job) { j.Site = "unused" }, "3", "1"},
		"another kind":   {func(j *schemas.Job) { j.Kind = schemas.JobBackfill }, "3", "1"},
	} {
		newer := verify(schemas.JobCompleted, 0)
		c.change(&newer)
		metrics := scrapeWith(t, newer, verify(schemas.JobFailed, 0), verify(schemas.JobCompleted, 3))
		require.Subset(t, strings.Split(metrics, "\n"), []string{
			`afterbeat_site_verify_differences{site="backup"} ` + c.differences,
			`afterbeat_site_failed_jobs{kind="verify",site="backup"} ` + c.failed,
			`afterbeat_site_verify_timestamp_seconds{site="backup"} 9`,
		}, name)
	}
}
