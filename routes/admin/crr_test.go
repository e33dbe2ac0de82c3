package admin_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// withSpare adds a second site, which no test sends anything.
func withSpare(o *server.Options) {
	spare := o.Config.Sites[0]
	spare.Name, spare.Location.Name, spare.Location.S3.Bucket = "spare", "spare", "spare"
	o.Config.Sites = append(o.Config.Sites, spare)
}

func TestBackbeatMetricsCountWhatHappened(t *testing.T) {
	t.Parallel()
	pair := servertest.StartPair(t, withSpare)
	c := newCaller(t, pair.Source)
	for i := range 9 {
		pair.Photos.Put(t, strconv.Itoa(i), bucket.Random(250))
	}
	pair.Source.Await(t, servertest.Settled)
	pair.Fail(t, "a", "b")
	c.ok("POST /_/crr/pause/backup", "")
	pair.Photos.Put(t, "owed", bucket.Random(7))

	type figures = map[string]struct{ Results json.RawMessage }
	for kind, want := range map[string]string{
		"backlog": `{"count":1,"size":7}`, "pending": `{"count":1,"size":7}`, "completions": `{"count":9,"size":2250}`,
		"failures": `{"count":2,"size":20}`, "throughput": `{"count":"0.01","size":"2.50"}`,
	} {
		for _, route := range []string{"backup", "all", "backup/" + kind} {
			require.JSONEq(t, want, string(decoded[figures](t, c.ok("GET /_/metrics/crr/"+route, ""))[kind].Results), route)
		}
		spare := decoded[figures](t, c.ok("GET /_/metrics/crr/spare/"+kind, ""))
		require.Len(t, spare, 1)
		require.NotRegexp(t, "[1-9]", string(spare[kind].Results))
	}
	require.Contains(t, c.call("GET /_/metrics/crr/nope", "", http.StatusNotFound), "have: backup, spare, all")
	require.Contains(t, c.call("GET /_/metrics/crr/backup/speed", "", http.StatusNotFound), "have: backlog")
	require.Contains(t, c.call("GET /_/metrics/crr/all/progress/photos/owed", "", http.StatusBadRequest), "one site")
	require.Contains(t, c.call("GET /_/metrics/crr/spare/progress/photos/owed", "", http.StatusNotFound), "NoSuchReplica")
	require.Contains(t, c.call("GET /_/metrics/crr/backup/progress/photos/nope", "", http.StatusNotFound), "NoSuchKey")
}

func TestObjectProgressFollowsTheConfirmedParts(t *testing.T) {
	t.Parallel()
	const part = 5 << 20
	pair := servertest.StartPair(t)
	c := newCaller(t, pair.Source)
	lastPart, joining := proxy.NewGate(), proxy.NewGate()
	defer lastPart.Open()
	defer joining.Open()
	pair.Link.Inject(proxy.Rule{Match: proxy.Match{Kind: proxy.Part, Part: 2}, Fault: lastPart.Hold})
	pair.Link.Inject(proxy.Rule{Match: proxy.Match{Kind: proxy.Complete}, Fault: joining.Hold})
	before := time.Now()
	version := pair.Photos.PutInParts(t, "films//big", bucket.Random(part+part/4), part)
	object := "/photos/films//big?versionId=" + version.ID
	progress := func() string { return c.ok("GET /_/metrics/crr/backup/progress"+object, "") }
	rate := func() float64 {
		return decoded[struct {
			Throughput float64 `json:",string"`
		}](t, c.ok("GET /_/metrics/crr/backup/throughput"+object, "")).Throughput
	}
	awaitSent := func(bytes int64) {
		pair.Source.Await(t, func(o schemas.Overview) bool {
			return len(o.Sites[0].Transfers) == 1 && o.Sites[0].Transfers[0].Sent == bytes
		})
	}

	awaitSent(part)
	seen := time.Now()
	require.Contains(t, progress(), `"pending":1310720,"completed":5242880,"progress":"80%","status":"PENDING"`)
	// The attempt began after the write did, and before its first part was seen.
	most, got := part/time.Since(seen).Seconds(), rate()
	require.Less(t, got, most)
	require.Greater(t, got, part/time.Since(before).Seconds())

	lastPart.Open()
	awaitSent(part + part/4)
	require.Contains(t, progress(), `"progress":"99%"`)
	joining.Open()
	pair.Source.Await(t, servertest.Settled)
	require.Contains(t, progress(), `"pending":0,"completed":6553600,"progress":"100%","status":"COMPLETED"`)
	require.Zero(t, rate())
}

type failedPage struct {
	IsTruncated bool
	NextMarker  string
	Versions    []json.RawMessage
}

func TestBackbeatRoutesOfOneServer(t *testing.T) {
	t.Parallel()
	pair := servertest.StartPair(t, withSpare)
	t.Run("BackbeatRoutesTakeKeysAsTheyAre", func(t *testing.T) { backbeatRoutesTakeKeysAsTheyAre(t, pair) })
	t.Run("ScheduleEndsAPauseAndStartsNone", func(t *testing.T) { scheduleEndsAPauseAndStartsNone(t, pair) })
}

func backbeatRoutesTakeKeysAsTheyAre(t *testing.T, pair *servertest.Pair) {
	c := newCaller(t, pair.Source)
	for _, version := range pair.Fail(t, "a/b", "a//b", "a%2Fb", "/a", "a/", "a/../b", "a+b ?#é") {
		escaped := url.PathEscape(version.Key)
		for _, key := range []string{escaped, strings.ReplaceAll(escaped, "%2F", "/")} {
			page := decoded[failedPage](t, c.ok("GET /_/crr/failed/photos/"+key, ""))
			require.Len(t, page.Versions, 1, key)
			entry := decoded[struct{ Key, VersionID, StorageClass string }](t, string(page.Versions[0]))
			require.Equal(t, []string{version.Key, version.ID, "backup"}, []string{entry.Key, entry.VersionID, entry.StorageClass})
			require.Contains(t, c.ok("GET /_/metrics/crr/backup/progress/photos/"+key+"?versionId="+version.ID, ""),
				`"pending":10,"completed":0,"progress":"0%","status":"FAILED"`)
		}
	}
}

func TestFailedEntriesComeInPagesThatCanBeSentBack(t *testing.T) {
	t.Parallel()
	pair := servertest.StartPair(t, withSpare)
	c := newCaller(t, pair.Source)
	var keys []string
	for i := range 101 {
		keys = append(keys, fmt.Sprintf("%03d", i))
	}
	versions := pair.Fail(t, keys...)
	require.JSONEq(t, `{"IsTruncated":false,"Versions":[]}`, c.ok("GET /_/crr/failed?sitename=spare", ""))
	first := decoded[failedPage](t, c.ok("GET /_/crr/failed?sitename=backup", ""))
	require.True(t, first.IsTruncated)
	require.Len(t, first.Versions, 100)
	last := decoded[failedPage](t, c.ok("GET /_/crr/failed?sitename=all&marker="+first.NextMarker, ""))
	require.False(t, last.IsTruncated)
	require.Len(t, last.Versions, 1)

	entry := string(last.Versions[0])
	require.Contains(t, c.call("POST /_/crr/failed", "["+entry+`,{"Bucket":"photos"}]`, http.StatusBadRequest), "entry 2")
	require.Contains(t, c.call("POST /_/crr/failed", "["+entry+","+strings.Replace(entry, "backup", "nope", 1)+"]", http.StatusNotFound), "entry 2")
	c.call("POST /_/crr/failed", "null", http.StatusBadRequest)
	require.JSONEq(t, "["+strings.TrimSuffix(entry, "}")+`,"ReplicationStatus":"PENDING"}]`, c.ok("POST /_/crr/failed", "["+entry+"]"))
	pair.Source.Await(t, func(o schemas.Overview) bool {
		return o.Sites[0].Completed.Count == 1 && o.Sites[0].Failed.Count == 100
	})
	require.Equal(t, versions[100].Body, pair.Backup.Contents(t, "100")[0].Body)
	require.JSONEq(t, "[]", c.ok("POST /_/crr/failed", "["+entry+"]"))
}

func scheduleEndsAPauseAndStartsNone(t *testing.T, pair *servertest.Pair) {
	c := newCaller(t, pair.Source)
	const onlyBackupPaused = `{"backup":"disabled","spare":"enabled"}`
	c.call("POST /_/crr/resume/backup/schedule", "", http.StatusConflict)
	c.ok("POST /_/crr/pause/backup", "")
	for _, body := range []string{`{"hours":0}`, `{"hours":-1}`, `{"hours":1e9}`, `{"hours":"six"}`} {
		require.Contains(t, c.call("POST /_/crr/resume/backup/schedule", body, http.StatusBadRequest), "hours")
	}

	for body, wait := range map[string]time.Duration{"": 6 * time.Hour, `{"hours":1.5}`: 90 * time.Minute} {
		before := time.Now().Truncate(time.Millisecond)
		c.ok("POST /_/crr/resume/all/schedule", body)
		resumeAt := decoded[struct{ Backup time.Time }](t, c.ok("GET /_/crr/resume/backup", "")).Backup
		require.WithinRange(t, resumeAt, before.Add(wait), time.Now().Add(wait))
		require.JSONEq(t, onlyBackupPaused, c.ok("GET /_/crr/status", ""))
	}
	c.ok("DELETE /_/crr/resume/all/schedule", "")
	require.JSONEq(t, `{"backup":"none","spare":"none"}`, c.ok("GET /_/crr/resume/all", ""))
	require.JSONEq(t, onlyBackupPaused, c.ok("GET /_/crr/status/all", ""))

	c.ok("POST /_/crr/pause", "")
	require.JSONEq(t, `{"backup":"disabled","spare":"disabled"}`, c.ok("GET /_/crr/status", ""))
	c.ok("POST /_/crr/resume/all", "")
	require.JSONEq(t, `{"backup":"enabled","spare":"enabled"}`, c.ok("GET /_/crr/status", ""))
}
