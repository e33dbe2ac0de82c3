// Package servertest owns the tests' way to run the assembled server in their own process.
package servertest

import (
	"crypto/tls"
	"net/http"
	"path/filepath"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/internal/certs"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// FreePort is a listen address for tests.
const FreePort = "127.0.0.1:0"

// Reserve returns an address at which nothing listens, and which no other test will take.
func Reserve(t testing.TB) string {
	t.Helper()
	port, err := harness.ReservePort()
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, port.Release()) })
	return port.Address()
}

// Server is a running server, which is closed when the test ends.
type Server struct {
	*server.Server
	// Options start it again.
	Options server.Options
	Admin   *admin.Client

	trust *tls.Config
}

// Options returns those of a server with a new folder and free ports, whose replicas fail at the
// first refusal.
func Options(t testing.TB, sites ...config.Site) server.Options {
	settings := config.DefaultSettings()
	settings.DataDir = filepath.Join(t.TempDir(), "data")
	settings.Listen, settings.AdminListen, settings.KafkaListen = FreePort, FreePort, FreePort
	settings.Attempts = 1
	return server.Options{Settings: settings, Config: config.Config{Sites: sites}, Log: zerolog.Nop()}
}

// Start starts a server.
func Start(t testing.TB, options server.Options) *Server {
	t.Helper()
	running, err := server.Start(t.Context(), options)
	require.NoError(t, err)
	trust, err := certs.Trusting(options.Settings.TLS.CA)
	require.NoError(t, err)
	client := admin.NewClient(running.Addresses.AdminURL(), running.Credentials.AdminToken, trust)
	t.Cleanup(func() {
		client.Close()
		require.NoError(t, running.Close())
	})
	return &Server{Server: running, Options: options, Admin: client, trust: trust}
}

// Bucket returns a bucket of the server, without creating it.
func (s *Server) Bucket(name string) bucket.Bucket {
	key := s.Credentials.User
	b := bucket.Open(harness.Endpoint{URL: s.Addresses.S3URL(), AccessKey: key.AccessKey.Reveal(), SecretKey: key.SecretKey.Reveal()}, name)
	b.Client.Options().HTTPClient.(*http.Client).Transport.(*http.Transport).TLSClientConfig = s.trust
	return b
}

// Site returns a site that writes to the server's bucket of the same name, through a proxy for faults.
func (s *Server) Site(t testing.TB, name string) (config.Site, *proxy.Proxy) {
	t.Helper()
	link, err := proxy.Start(s.Addresses.S3URL())
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, link.Close()) })
	return config.Site{Name: name, Location: config.Location{Name: name, Type: config.TypeS3, S3: config.S3Details{
		Endpoint: link.URL(), Bucket: name, BucketMatch: true, PathStyle: true, Credentials: s.Credentials.User,
	}}}, link
}

// Await returns once the overview meets a condition.
func (s *Server) Await(t testing.TB, holds func(schemas.Overview) bool) {
	t.Helper()
	Eventually(t, func(c *assert.CollectT) {
		overview, err := s.Overview(t.Context())
		require.NoError(c, err)
		require.True(c, holds(overview), "%+v", overview)
	})
}

// Eventually returns once a check passes.
func Eventually(t testing.TB, check func(*assert.CollectT)) {
	t.Helper()
	require.EventuallyWithT(t, check, harness.Patience, 10*time.Millisecond)
}

// Pair is a source whose bucket "photos" replicates to the site "backup".
type Pair struct {
	Source, Destination *Server
	Photos, Backup      bucket.Bucket
	// Link stands between them.
	Link *proxy.Proxy
}

// StartPair starts a Pair. Each change is applied to the source's options.
func StartPair(t testing.TB, changes ...func(*server.Options)) *Pair {
	t.Helper()
	destination := Start(t, Options(t))
	site, link := destination.Site(t, "backup")
	options := Options(t, site)
	for _, change := range changes {
		change(&options)
	}
	source := Start(t, options)
	p := &Pair{Source: source, Destination: destination, Photos: source.Bucket("photos"), Backup: destination.Bucket("backup"), Link: link}
	p.Backup.CreateVersioned(t)
	p.Photos.CreateVersioned(t)
	p.Photos.Replicate(t, bucket.Rule{Sites: site.Name})
	return p
}

// Fail writes objects of 10 bytes that the site refuses, and returns them once they are FAILED.
func (p *Pair) Fail(t testing.TB, keys ...string) (versions []bucket.Version) {
	t.Helper()
	p.Link.Inject(proxy.Rule{Fault: proxy.Refuse})
	defer p.Link.Heal()
	for _, key := range keys {
		versions = append(versions, p.Photos.Put(t, key, bucket.Random(10)))
	}
	p.Source.Await(t, Settled)
	return versions
}

// Settled reports whether nothing is pending or unpublished.
func Settled(overview schemas.Overview) bool {
	for _, site := range overview.Sites {
		if site.Pending.Count > 0 {
			return false
		}
	}
	return overview.Unpublished == 0
}
