package admin_test

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
)

// send makes a request, which is "METHOD PATH", and returns the answer's status and body.
func send(t require.TestingT, baseURL, request, authorization, body string) (int, string) {
	method, path, _ := strings.Cut(request, " ")
	r, err := http.NewRequest(method, baseURL+path, strings.NewReader(body))
	require.NoError(t, err)
	r.Header.Set("Authorization", authorization)
	response, err := http.DefaultClient.Do(r)
	require.NoError(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return response.StatusCode, string(text)
}

func failureOf(t *testing.T, body string) (failure schemas.Error) {
	t.Helper()
	require.NoError(t, json.Unmarshal([]byte(body), &failure), body)
	require.NotEmpty(t, failure.Class)
	return failure
}

func TestBadCallsAreRefusedWithTheirCauseAndChangeNothing(t *testing.T) {
	t.Parallel()
	pair := servertest.StartPair(t)
	pair.Fail(t, "cat")
	const retry = "POST /api/v1/failures/retry"
	for _, c := range []struct {
		request, body string
		status        int
		code, cause   string
	}{
		{"GET /overview", "", 404, "NoSuchRoute", "/api/v1/"},
		{"GET /api/v1//overview", "", 404, "NoSuchRoute", "//overview"},
		{"GET /api/v1/sites/backup/pause", "", 405, "MethodNotAllowed", "POST"},
		{"POST /api/v1/sites/a%2Fb/pause", "", 404, "NoSuchSite", `"a/b" (have: backup)`},
		{"POST /api/v1/sites/backup/pause", `{"hours":6}`, 400, "BadRequest", "hours"},
		{"POST /api/v1/sites/backup/pause", `{"resumeAt":"2001-01-01T00:00:00Z"}`, 400, "BadRequest", "has passed"},
		{"POST /api/v1/sites/%ff/pause", "", 400, "BadRequest", "UTF-8"},
		{"PUT /api/v1/sites/backup/bandwidth", "{}", 400, "BadRequest", "bytesPerSecond is required"},
		{"PUT /api/v1/sites/backup/bandwidth", `{"bytesPerSecond":-1}`, 400, "BadRequest", "at least"},
		{"GET /api/v1/sites/backup/history?seconds=59", "", 400, "BadRequest", "from 60 to 86400"},
		{"GET /api/v1/held?limit=0", "", 400, "BadRequest", "from 1 to 1000"},
		{"POST /api/v1/held/release", "{}", 400, "BadRequest", "site"},
		{"POST /api/v1/jobs", `{"kind":"scrub","bucket":"photos","site":"backup"}`, 400, "BadRequest", "scrub"},
		{"POST /api/v1/jobs", `{"kind":"heal","pool":"nope"}`, 404, "NoSuchPool", "have: "},
		{"POST /api/v1/jobs", `{"kind":"heal","automatic":true}`, 400, "BadRequest", "automatic"},
		{"POST /api/v1/jobs", `{"kind":"cleanup","sync":true}`, 400, "BadRequest", "use rebalance"},
		{"POST /api/v1/locations/a%2Fb/drain", "", 404, "NoSuchLocation", `"a/b"`},
		{"POST /api/v1/locations/local/drain", "", 400, "BadRequest", "add a location"},
		{"POST /api/v1/locations/local/activate", `{"force":true}`, 400, "BadRequest", "force"},
		{"GET /api/v1/jobs/a%00", "", 404, "NoSuchJob", "job"},
		{"GET /api/v1/overview?site=backup", "", 400, "BadRequest", `"site" is not known`},
		{"GET /api/v1/failures?sitename=backup", "", 400, "BadRequest", "sitename"},
		{"GET /api/v1/failures?site=a&site=b", "", 400, "BadRequest", "more than once"},
		{"GET /api/v1/failures?site=%zz", "", 400, "BadRequest", "malformed"},
		{"GET /api/v1/failures?bucket=photos&prefix=%ff", "", 400, "BadRequest", "UTF-8"},
		{"GET /api/v1/failures?exact=yes", "", 400, "BadRequest", "true or false"},
		{"GET /api/v1/failures?marker=x", "", 400, "BadRequest", "marker"},
		{"GET /api/v1/failures?bucket=nope", "", 404, "NoSuchBucket", "nope"},
		{retry, "", 400, "BadRequest", "one JSON object"},
		{retry, "null", 400, "BadRequest", "one JSON object"},
		{retry, "{}{}", 400, "BadRequest", "one JSON object"},
		{retry, `{"key":"dog"}`, 400, "BadRequest", "key"},
		{retry, `{"site":1}`, 400, "BadRequest", "site"},
		{retry, `{"prefix":"c"}`, 400, "BadRequest", "needs a bucket"},
		{retry, `{"site":"nope"}`, 404, "NoSuchSite", "have: backup"},
		{retry + "?site=nope", "{}", 400, "BadRequest", "site"},
		{retry, strings.Repeat(" ", 64<<10) + "{}", 413, "BodyTooLarge", "64 KiB"},
		{"PUT /api/v1/keys", "", 405, "MethodNotAllowed", "GET, POST"},
		{"GET /api/v1/keys?marker=%00", "", 400, "BadRequest", "marker"},
		{"POST /api/v1/keys", `{"name":"a","bucket":"photos"}`, 400, "BadRequest", "bucket"},
		{"POST /api/v1/keys", `{"name":"a","buckets":[]}`, 400, "BadRequest", "is empty"},
		{"POST /api/v1/keys?readOnly=true", `{"name":"a"}`, 400, "BadRequest", "readOnly"},
		{"DELETE /api/v1/keys/a%2Fb", "", 404, "NoSuchAccessKey", "no such key"},
		{"GET /api/v1/explain?bucket=photos", "", 400, "BadRequest", "required"},
		{"GET /api/v1/explain?bucket=photos&key=dog", "", 404, "NoSuchKey", "key"},
		{"GET /api/v1/explain?bucket=photos&key=cat&versionId=x", "", 400, "InvalidArgument", "version id"},
	} {
		status, body := send(t, pair.Source.Addresses.AdminURL(), c.request, "Bearer "+pair.Source.Credentials.AdminToken.Reveal(), c.body)
		require.Equal(t, c.status, status, "%s: %s", c.request, body)
		require.Equal(t, c.code, failureOf(t, body).Code, c.request)
		require.Contains(t, failureOf(t, body).Message, c.cause)
	}
	overview, err := pair.Source.Admin.Overview(t.Context())
	require.NoError(t, err)
	require.False(t, overview.Sites[0].Paused)
	require.EqualValues(t, 1, overview.Sites[0].Failed.Count)
}

func TestMetricsShowAnOutageThatTheProbesIgnore(t *testing.T) {
	t.Parallel()
	pair := servertest.StartPair(t)
	url := pair.Source.Addresses.AdminURL()
	pair.Photos.Put(t, "done", bucket.Random(7))
	pair.Source.Await(t, servertest.Settled)
	_, metrics := send(t, url, "GET /metrics", "", "")
	require.Contains(t, metrics, `afterbeat_site_up{site="backup"} 1`+"\n")
	require.Contains(t, metrics, `afterbeat_site_lag_seconds{site="backup"} 0`+"\n")

	pair.Fail(t, "a", "b")
	pair.Link.Down()
	pair.Photos.Put(t, "owed", bucket.Random(300))
	pair.Source.Await(t, func(o schemas.Overview) bool {
		return o.Sites[0].Health == schemas.HealthDown && o.Sites[0].LagSeconds > 0 && o.Unpublished == 0
	})
	for _, probe := range []string{"GET /healthz", "HEAD /healthz", "GET /readyz"} {
		status, body := send(t, url, probe, "", "")
		require.Equal(t, http.StatusOK, status, body)
	}
	require.NoError(t, pair.Source.Admin.SetPause(t.Context(), "backup", schemas.Pause{Paused: true}))

	_, metrics = send(t, url, "GET /metrics", "", "")
	assert.Subset(t, strings.Split(metrics, "\n"), []string{
		`afterbeat_site_replicas{site="backup",status="completed"} 1`,
		`afterbeat_site_replicas{site="backup",status="failed"} 2`,
		`afterbeat_site_replicas{site="backup",status="pending"} 1`,
		`afterbeat_site_replica_bytes{site="backup",status="completed"} 7`,
		`afterbeat_site_replica_bytes{site="backup",status="failed"} 20`,
		`afterbeat_site_replica_bytes{site="backup",status="pending"} 300`,
		`afterbeat_site_paused{site="backup"} 1`,
		`afterbeat_site_up{site="backup"} 0`,
		`afterbeat_site_health{health="down",site="backup"} 1`,
		`afterbeat_site_health{health="refusing",site="backup"} 0`,
		`afterbeat_site_completions_total{site="backup"} 1`,
		`afterbeat_site_completion_bytes_total{site="backup"} 7`,
		`afterbeat_site_failures_total{site="backup"} 2`,
		`afterbeat_site_failure_bytes_total{site="backup"} 20`,
		`afterbeat_unpublished_messages 0`,
		`afterbeat_parked_messages 0`,
		`afterbeat_metadata_up 1`,
	})
	require.Regexp(t, `afterbeat_site_lag_seconds{site="backup"} [0-9.]*[1-9]`, metrics)
	require.Contains(t, metrics, "\ngo_goroutines ")
	require.Contains(t, metrics, "\nprocess_cpu_seconds_total ")
}
