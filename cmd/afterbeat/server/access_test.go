package server_test

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/routes/backbeat"
	noderoutes "github.com/afterbeat/afterbeat/routes/node"
	s3routes "github.com/afterbeat/afterbeat/routes/s3"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
)

// The routes that take no credentials, on purpose. docs/access.md lists the same.
func openProbes() []string    { return []string{"GET /healthz", "GET /metrics", "GET /readyz"} }
func openOnGateway() []string { return append(openProbes(), "GET /", "GET /dashboard/{file}") }

// door is some routes of a listener.
type door struct {
	url    string
	probes []probe
	// admits is whether a caller may make a request. The rest get the status refusal.
	admits  func(by string, p probe) bool
	refusal int
}

func oneOf(by string, names ...string) bool {
	return slices.Contains(names, strings.TrimSuffix(by, ", presigned"))
}

func (e *estate) doors() []door {
	operations := s3Probes(s3routes.Routes())
	for _, p := range slices.Clone(operations) {
		operations = append(operations, byHost(p))
	}
	return []door{
		{e.Source.Addresses.S3URL(), operations, func(by string, p probe) bool {
			return oneOf(by, "root") || oneOf(by, "reader") && p.reads() || oneOf(by, "elsewhere", "elsewhere by Version 2") && p.route == "GET /" && p.host == ""
		}, http.StatusForbidden},
		{e.Source.Addresses.S3URL(), probesOf(backbeat.Routes(), backbeatProbe), func(by string, _ probe) bool {
			return oneOf(by, "service", "created service")
		}, http.StatusForbidden},
		{e.node.Node.URL, probesOf(noderoutes.Routes(), nodeProbe), func(by string, _ probe) bool { return oneOf(by, "service") }, http.StatusForbidden},
		{e.Source.Addresses.AdminURL(), probesOf(adminRoutes(), adminProbe), func(by string, p probe) bool {
			return by == "admin" || slices.Contains(openOnGateway(), p.route)
		}, http.StatusUnauthorized},
	}
}

func TestEveryRouteOfEveryListenerAdmitsOnlyItsOwnCredentials(t *testing.T) {
	t.Parallel()
	e := startEstate(t, t.TempDir())
	before := e.state()
	for _, d := range e.doors() {
		require.NotEmpty(t, d.probes)
		for _, p := range d.probes {
			for by := range e.callers {
				if !d.admits(by, p) {
					got := e.ask(d.url, p, e.values, by)
					// As on AWS, a bearer token is a malformed signature. So is Version 2, but for S3.
					malformed := got.status == http.StatusBadRequest && d.refusal == http.StatusForbidden &&
						(oneOf(by, "admin", "a wrong token", "root as a token", "service as a token") || strings.HasSuffix(by, "Version 2") && strings.Contains(p.route, "/_/"))
					require.True(t, got.status == d.refusal || malformed, "%+v by %s: %s", p, by, got)
					require.NotContains(t, got.String(), private, "%+v by %s", p, by)
				}
			}
		}
	}
	for _, route := range openOnGateway() {
		got := e.ask(e.Source.Addresses.AdminURL(), probe{route: route}, e.values, "nobody")
		require.Equal(t, http.StatusOK, got.status, route)
		require.NotContains(t, got.String(), private, "%s names a bucket or a key", route)
		require.NotContains(t, got.String(), "photos", "%s names a bucket", route)
	}
	require.NotContains(t, e.ask(e.Source.Addresses.S3URL(), probe{route: "GET /"}, e.values, "elsewhere").body, "photos")
	require.Equal(t, before, e.state())

	// The same requests get in with the right credentials, so it was those that were refused.
	for _, d := range e.doors() {
		for _, p := range d.probes {
			for by := range e.callers {
				if d.admits(by, p) {
					got := e.ask(d.url, p, e.values, by)
					require.NotContains(t, []int{d.refusal, http.StatusMethodNotAllowed}, got.status, "%+v by %s: %s", p, by, got)
					require.NotRegexp(t, "NoSuchRoute|no such backbeat route", got.body, "%+v", p)
				}
			}
		}
	}
}

func TestOtherRolesServeOnlyTheProbesAndAWaitingGatewayNothingMore(t *testing.T) {
	t.Parallel()
	require.Equal(t, openProbes(), admin.Routes(admin.NewProbes(admin.ProbeOptions{})))
	e := startEstate(t, t.TempDir())
	nowhere := servertest.Reserve(t)
	// Without its database a role never ends its start, and serves all the same.
	start := func(role config.Role) config.Settings {
		options := servertest.Options(t)
		settings := &options.Settings
		options.Role, settings.Listen, settings.AdminListen = role, servertest.Reserve(t), servertest.Reserve(t)
		settings.DatabaseURL, settings.KafkaBrokers = config.NewSecret("postgres://"+nowhere+"/none"), []string{nowhere}
		settings.GatewayURLs, settings.Credentials = []string{"http://" + nowhere}, e.Source.Credentials
		ended := make(chan struct{})
		go func() {
			defer close(ended)
			running, err := server.Start(t.Context(), options)
			if err != nil {
				assert.ErrorIs(t, err, context.Canceled)
				return
			}
			<-t.Context().Done()
			assert.NoError(t, running.Close())
		}()
		t.Cleanup(func() { <-ended })
		servertest.Eventually(t, func(c *assert.CollectT) {
			_, err := harness.Get(t.Context(), "http://"+settings.AdminListen+"/healthz")
			require.NoError(c, err)
		})
		return *settings
	}
	gateway := start(config.RoleGateway)
	for _, listener := range []string{e.node.Addresses.Admin, start(config.RoleProcessor).AdminListen, start(config.RolePopulator).AdminListen, gateway.AdminListen, gateway.Listen} {
		for _, d := range e.doors() {
			for _, p := range d.probes {
				if listener != gateway.Listen && slices.Contains(openProbes(), p.route) {
					continue
				}
				got := e.ask("http://"+listener, p, e.values, "nobody")
				waiting := got.status == http.StatusServiceUnavailable && (listener == gateway.Listen || listener == gateway.AdminListen)
				require.True(t, got.status == http.StatusNotFound || waiting, "%+v: %s", p, got)
			}
		}
	}
}

func TestKeyForOneBucketGetsNothingOfAnotherByACopyOrByItsIDs(t *testing.T) {
	t.Parallel()
	e := startEstate(t, t.TempDir())
	mine := e.Source.Bucket("mine")
	written := mine.Put(t, "cat", bucket.Random(10))
	own := mine.SendParts(t, "cat", bucket.Random(10), 10)
	before, borrowed := e.state(), e.values.with("bucket", "mine")
	ask := func(p probe, v values) (got answer) {
		for _, by := range []string{"elsewhere, presigned", "elsewhere"} {
			for _, addressed := range []probe{byHost(p), p} {
				got = e.ask(e.Source.Addresses.S3URL(), addressed, v, by)
				require.NotContains(t, got.String(), private, "%+v", addressed)
			}
		}
		return got
	}
	for _, p := range s3Probes(s3routes.Routes()) {
		switch _, copies := p.header["X-Amz-Copy-Source"]; {
		case copies:
			for source, status := range map[string]int{
				"photos/cat": 403, "/photos/cat": 403, "photos%2Fcat": 403, "photos/cat?versionId={version}": 403, "%2Fphotos%2Fcat": 403,
				"//photos/cat": 400, "mine/../photos/cat": 404, "mine/..%2Fphotos/cat": 404, "mine/cat?versionId={version}": 404,
			} {
				v := borrowed.with("upload", own.ID)
				asHeader := probe{route: p.route}.with("X-Amz-Copy-Source", source)
				asQuery := probe{route: p.route}.asking("x-amz-copy-source=" + url.QueryEscape(v.fill(source, verbatim)))
				if strings.Contains(p.route, "?") && !strings.Contains(p.route, "uploadId") {
					status = http.StatusNotImplemented // the operation is no copy
				}
				require.Equal(t, status, ask(asHeader, v).status, "%+v", asHeader)
				require.Equal(t, status, ask(asQuery, v).status, "%+v", asQuery)
			}
		case strings.Contains(p.route, "{upload}"):
			if strings.HasPrefix(p.route, http.MethodPost) {
				p.body = "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>x</ETag></Part></CompleteMultipartUpload>"
			}
			require.Contains(t, ask(p, borrowed).body, "NoSuchUpload", p.route)
		case strings.Contains(p.route, "{key}"):
			got := ask(p.asking("versionId={version}"), borrowed)
			require.True(t, got.status >= http.StatusBadRequest || p.route == "DELETE /{bucket}/{key}", "%s: %s", p.route, got)
		}
	}
	for _, query := range []string{"versions&key-marker=cat&version-id-marker={version}", "uploads&key-marker=cat&upload-id-marker={upload}"} {
		require.NotContains(t, ask(probe{route: "GET /{bucket}?" + query}, borrowed).body, "photos")
	}
	require.Equal(t, before, e.state())
	found := mine.Contents(t, "")
	require.Len(t, found, 1)
	require.Equal(t, written.Body, found[0].Body)
}

func TestNoNameInAnyRouteLeadsOutOfTheDataFolder(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	// It is named and placed as a blob would be, were root a mountpath.
	outside := filepath.Join(root, "ef", nodeBlob)
	require.NoError(t, os.Mkdir(filepath.Dir(outside), 0o700))
	require.NoError(t, os.WriteFile(outside, []byte("out of bounds"), 0o600))
	e := startEstate(t, root)
	folders := []string{e.Source.Dir.Path(), e.node.Node.DataDir}
	before := filesIn(t, root, folders...)

	up, file := "../../", "ef/"+nodeBlob
	names := []string{root, outside, "../" + file, up + file, "x/" + up + up + file, `..\..\` + file, "..%2F..%2F" + file, up + file + "\x00"}
	for i, d := range e.doors() {
		by := []string{"root", "service", "service", "admin"}[i]
		for _, p := range d.probes {
			if p.route == "POST /api/v1/jobs" {
				p.body = `{"kind":"restore","bucket":"{bucket}","site":"{site}","prefix":"{key}"}`
			}
			for variable := range e.values {
				if p.host != "" || !strings.Contains(fmt.Sprint(p), "{"+variable+"}") {
					continue
				}
				for n, name := range names {
					// Slashes go as they are, and escaped.
					if e.inPath = url.PathEscape; n%2 == 1 {
						e.inPath = func(text string) string { return strings.ReplaceAll(url.PathEscape(text), "%2F", "/") }
					}
					got := e.ask(d.url, p, e.values.with(variable, name), by)
					require.NotContains(t, got.body, "out of bounds", "%+v with %s = %q", p, variable, name)
					require.True(t, got.status != http.StatusInternalServerError || d.url == e.node.Node.URL, "%+v with %s = %q: %s", p, variable, name, got)
				}
			}
		}
	}

	// The embedded broker takes any name for a topic, from anyone.
	topic := up + "../" + file
	kafka, err := kgo.NewClient(kgo.SeedBrokers(e.Source.Addresses.Kafka), kgo.DisableClientMetrics(), kgo.DefaultProduceTopic(topic))
	require.NoError(t, err)
	defer kafka.Close()
	create := kmsg.NewPtrCreateTopicsRequest()
	create.Topics = []kmsg.CreateTopicsRequestTopic{{Topic: topic, NumPartitions: 1, ReplicationFactor: 1}}
	_, err = create.RequestWith(t.Context(), kafka)
	require.NoError(t, err)
	require.NoError(t, kafka.ProduceSync(t.Context(), kgo.StringRecord("entry")).FirstErr())

	// Such a key is an ordinary one.
	plain := e.Source.Bucket("plain")
	plain.Create(t)
	var written []bucket.Version
	for _, name := range names[:len(names)-1] {
		written = append(written, plain.Put(t, name, bucket.Random(70<<10)))
	}
	for i, found := range plain.Contents(t, "") {
		require.Equal(t, bucket.ByKey(written)[i].Body, found.Body, found.Key)
	}
	require.NoError(t, e.Source.Close())
	require.NoError(t, e.node.Close())
	require.Equal(t, before, filesIn(t, root, folders...))
}
