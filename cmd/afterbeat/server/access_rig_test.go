package server_test

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/minio/minio-go/v7/pkg/signer"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/auth"
	wire "github.com/afterbeat/afterbeat/internal/backend/node"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/routes/dashboard"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/proxy"
)

const (
	// private is in all that an answer must not disclose, and in no request.
	private = "confidential"
	// nodeBlob is the blob that the node holds.
	nodeBlob = "0123456789abcdef0123456789abcdef"
)

// probe is a request for a route, in which each {name} stands for a value.
type probe struct {
	// route is "METHOD PATH[?QUERY]".
	route string
	// host is empty for the listener's address.
	host   string
	header map[string]string
	body   string
	// request is for a node.
	request string
}

func (p probe) with(name, value string) probe {
	header := map[string]string{name: value}
	maps.Copy(header, p.header)
	p.header = header
	return p
}

func (p probe) asking(query string) probe {
	if strings.Contains(p.route, "?") {
		p.route += "&" + query
	} else {
		p.route += "?" + query
	}
	return p
}

func (p probe) reads() bool {
	return strings.HasPrefix(p.route, "GET ") || strings.HasPrefix(p.route, "HEAD ")
}

// values are what a probe's names stand for.
type values map[string]string

func (v values) with(name, value string) values {
	changed := maps.Clone(v)
	changed[name] = value
	return changed
}

func (v values) fill(text string, escape func(string) string) string {
	if !strings.Contains(text, "{") {
		return text
	}
	var pairs []string
	for name, value := range v {
		pairs = append(pairs, "{"+name+"}", escape(value))
	}
	return strings.NewReplacer(pairs...).Replace(text)
}

func verbatim(text string) string { return text }

func inJSON(text string) string {
	quoted, _ := json.Marshal(text)
	return string(quoted[1 : len(quoted)-1])
}

// inHeader leaves out what no HTTP client or server lets by.
func inHeader(text string) string { return strings.ReplaceAll(text, "\x00", "") }

// caller adds its credentials to a request.
type caller func(*http.Request)

func anonymous(*http.Request) {}

func bearing(token string) caller {
	return func(r *http.Request) { r.Header.Set("Authorization", "Bearer "+token) }
}

func signing(access, secret string) caller {
	key := auth.NewSigner(access, secret, "us-east-1")
	return func(r *http.Request) {
		if err := key.Sign(r, auth.UnsignedPayload, time.Now()); err != nil {
			panic(err)
		}
	}
}

func presigning(access, secret string) caller {
	presigner := v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping, o.DisableHeaderHoisting = true, true })
	return func(r *http.Request) {
		r.URL.RawQuery = strings.TrimPrefix(r.URL.RawQuery+"&X-Amz-Expires=900", "&")
		key := aws.Credentials{AccessKeyID: access, SecretAccessKey: secret}
		signed, _, err := presigner.PresignHTTP(r.Context(), key, r, auth.UnsignedPayload, "s3", "us-east-1", time.Now())
		if err != nil {
			panic(err)
		}
		_, r.URL.RawQuery, _ = strings.Cut(signed, "?")
	}
}

func signingV2(access, secret string) caller {
	return func(r *http.Request) {
		r.Header = signer.SignV2(*r, access, secret, strings.HasSuffix(r.Host, ".localhost")).Header
	}
}

type answer struct {
	status int
	header http.Header
	body   string
}

func (a answer) String() string { return fmt.Sprintf("%d %v %s", a.status, a.header, a.body) }

// estate is a gateway and a node, with something for every route to act on.
type estate struct {
	*servertest.Pair
	t      *testing.T
	node   *servertest.Server
	values values
	// callers has each kind of credential. The name of a key's presigned form ends in ", presigned".
	callers   map[string]caller
	transport *http.Transport
	// inPath escapes a value in a path.
	inPath func(string) string
}

// startEstate keeps the folders of both servers in root.
func startEstate(t *testing.T, root string) *estate {
	options := servertest.NodeOptions(t, "n1", "")
	options.Settings.DataDir = filepath.Join(root, "node")
	e := &estate{t: t, node: servertest.Start(t, options), transport: &http.Transport{}, inPath: url.PathEscape}
	e.Pair = servertest.StartPair(t, func(o *server.Options) {
		o.Settings.DataDir, o.Settings.Credentials.Service = filepath.Join(root, "gateway"), options.Settings.Credentials.Service
	})
	t.Cleanup(e.transport.CloseIdleConnections)

	// Above 64 KiB, a body is a file.
	object := bucket.Object{Body: []byte(strings.Repeat(private, 6000)), Metadata: map[string]string{"a": private}, Tags: map[string]string{"a": private}}
	version := e.Photos.Put(t, "cat", object)
	e.Fail(t, private)
	upload := e.Photos.SendParts(t, "cat", object, len(object.Body))
	e.Source.Bucket(private).Create(t)
	e.Source.Bucket("mine").CreateVersioned(t)

	credentials := e.Source.Credentials
	token := credentials.AdminToken.Reveal()
	e.callers = map[string]caller{
		"nobody": anonymous, "admin": bearing(token), "a wrong token": bearing(token + "0"),
		"root as a token": bearing(credentials.User.SecretKey.Reveal()), "service as a token": bearing(credentials.Service.SecretKey.Reveal()),
	}
	add := func(name, access, secret string) {
		e.callers[name], e.callers[name+", presigned"] = signing(access, secret), presigning(access, secret)
		if name == "service" || name == "elsewhere" || name == "root with the token for its secret" {
			e.callers[name+" by Version 2"] = signingV2(access, secret)
		}
	}
	for name, pair := range map[string]config.KeyPair{"root": credentials.User, "service": credentials.Service} {
		add(name, pair.AccessKey.Reveal(), pair.SecretKey.Reveal())
		add(name+" with the token for its secret", pair.AccessKey.Reveal(), token)
	}
	add("a stranger", auth.NewAccessKey(), auth.NewSecret())
	var spare string
	for _, spec := range []schemas.KeySpec{
		{Name: "reader", ReadOnly: true}, {Name: "elsewhere", Buckets: []string{"mine"}}, {Name: "created service", Service: true},
		{Name: "deleted"}, {Name: "deleted service", Service: true}, {Name: private},
	} {
		key, err := e.Source.Admin.CreateKey(t.Context(), spec)
		require.NoError(t, err)
		if strings.HasPrefix(spec.Name, "deleted") {
			_, err = e.Source.Admin.DeleteKey(t.Context(), key.AccessKey)
			require.NoError(t, err)
		}
		if spare = key.AccessKey; spec.Name != private {
			add(spec.Name, key.AccessKey, key.SecretKey)
		}
	}
	e.values = values{
		"bucket": "photos", "key": "cat", "version": version.ID, "upload": upload.ID, "site": "backup", "location": "local",
		"accessKey": spare, "id": "1", "type": "backlog", "blob": nodeBlob, "mountpath": "", "file": "main.js",
	}
	write := nodeProbe("POST " + wire.Prefix + string(wire.OpWrite))
	write.body = private
	require.Equal(t, http.StatusOK, e.ask(e.node.Node.URL, write, e.values, "service").status)
	return e
}

func (e *estate) ask(base string, p probe, v values, by string) answer {
	e.t.Helper()
	method, target, _ := strings.Cut(p.route, " ")
	path, query, _ := strings.Cut(target, "?")
	ctx, cancel := context.WithTimeout(e.t.Context(), harness.Patience)
	defer cancel()
	r, err := http.NewRequestWithContext(ctx, method, base+v.fill(path, e.inPath), strings.NewReader(v.fill(p.body, inJSON)))
	require.NoError(e.t, err)
	require.NotContains(e.t, v.fill(path+query, func(string) string { return "" }), "{", "the route has a name without a value")
	r.URL.RawQuery = v.fill(query, url.QueryEscape)
	if p.host != "" {
		r.Host = v.fill(p.host, verbatim)
	}
	for name, value := range p.header {
		r.Header.Set(name, v.fill(value, inHeader))
	}
	if p.request != "" {
		r.Header.Set(wire.HeaderRequest, base64.StdEncoding.EncodeToString([]byte(v.fill(p.request, inJSON))))
	}
	e.callers[by](r)
	response, err := e.transport.RoundTrip(r)
	require.NoError(e.t, err, "%s by %s", p.route, by)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(e.t, err)
	return answer{status: response.StatusCode, header: response.Header, body: string(body)}
}

// s3Probes returns each operation, and the copy that each write may also be.
func s3Probes(routes []string) (probes []probe) {
	for _, route := range routes {
		p := probe{route: strings.NewReplacer("?uploadId", "?uploadId={upload}", "?list-type", "?list-type=2").Replace(route)}
		if route == "PUT /{bucket}/{key}?uploadId" {
			p = p.asking("partNumber=1")
		}
		if probes = append(probes, p); strings.HasPrefix(route, "PUT /{bucket}/{key}") {
			probes = append(probes, p.with("X-Amz-Copy-Source", "{bucket}/{key}"))
		}
	}
	return probes
}

// byHost addresses a probe's bucket by its host.
func byHost(p probe) probe {
	if strings.Contains(p.route, "/{bucket}") {
		p.host, p.route = "{bucket}.localhost", strings.Replace(strings.Replace(p.route, "/{bucket}/", "/", 1), "{bucket}", "", 1)
	}
	return p
}

func backbeatProbe(route string) probe {
	return probe{route: route, header: map[string]string{
		"X-Scal-Storage-Class": "{site}", "X-Scal-Replication-Storage-Type": "aws_s3", "X-Scal-Location": "{location}",
		"X-Scal-Upload-Id": "{upload}", "X-Scal-Part-Number": "1",
	}}.asking("versionId={version}")
}

func nodeProbe(route string) probe {
	return probe{route: route, header: map[string]string{wire.HeaderNode: "n1"}, request: `{"name":"{blob}","mountpath":"{mountpath}","length":100}`}
}

func adminProbe(route string) probe {
	if route == "GET /dashboard/" {
		route += "{file}"
	}
	return probe{route: route}
}

func adminRoutes() []string {
	return admin.Routes(admin.NewHandler(admin.Options{Dashboard: dashboard.Handler()}))
}

func probesOf(routes []string, of func(string) probe) (probes []probe) {
	for _, route := range routes {
		probes = append(probes, of(route))
	}
	return probes
}

// state is what the routes can change, but for the bucket "mine".
func (e *estate) state() (state []string) {
	read := func(base, by string, targets ...string) {
		for _, target := range targets {
			got := e.ask(base, probe{route: "GET " + target}, e.values, by)
			require.Equal(e.t, http.StatusOK, got.status, "%s: %s", target, got)
			state = append(state, got.body)
		}
	}
	read(e.Source.Addresses.S3URL(), "root", "/", "/photos?versions", "/photos?uploads", "/photos?versioning", "/photos?replication",
		"/photos/cat?tagging", "/photos/cat?uploadId={upload}")
	read(e.Source.Addresses.AdminURL(), "admin", "/api/v1/keys", "/api/v1/jobs", "/api/v1/failures", "/_/crr/status", "/_/crr/resume")
	return append(state, fmt.Sprint(e.Link.Counts(proxy.Match{Writes: true}), filesIn(e.t, filepath.Join(e.node.Node.DataDir, "blobs"))))
}

// filesIn returns the contents of each file below a folder, by its path. It does not enter the skipped ones.
func filesIn(t *testing.T, root string, skipped ...string) map[string]string {
	files := map[string]string{}
	require.NoError(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case slices.Contains(skipped, path):
			return fs.SkipDir
		case entry.IsDir():
			files[path] = ""
			return nil
		}
		text, err := os.ReadFile(path)
		files[path] = string(text)
		return err
	}))
	return files
}
