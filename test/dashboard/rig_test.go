//go:build integration

package dashboard

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/proxy"
)

const (
	site   = "offsite"
	prefix = "/behind/a/proxy"
	// markup would set window.ran, or load something, if the page ever took it for HTML.
	markup = `<img src=x onerror="window.ran=1"><script>window.ran=1</script>&amp;`
)

// rig is a server with the bucket "photos", its site, and a tab. The site's guard lets one delete pass.
type rig struct {
	*tab
	server      *harness.Server
	front       *front
	link        *proxy.Proxy
	source, far bucket.Bucket
}

// newRig leaves the bucket without a rule, and the tab blank.
func newRig(t *testing.T) *rig {
	t.Parallel()
	far := bucket.Open(suite.destination.S3(), bucket.NewName())
	far.CreateVersioned(t)
	link, err := proxy.Start(suite.destination.S3().URL)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, link.Close()) })
	endpoint := suite.destination.S3()
	endpoint.URL = link.URL()

	server := startServer(t, harness.Site{Name: site, Endpoint: endpoint, Bucket: far.Name, BucketMatch: true, DeleteLimit: 1})
	r := &rig{server: server, front: newFront(t, server), link: link, far: far, source: bucket.Open(server.S3(), "photos")}
	r.source.CreateVersioned(t)
	r.tab = newTab(t)
	return r
}

func startServer(t *testing.T, sites ...harness.Site) *harness.Server {
	server, err := harness.Start(t.Context(), harness.Options{
		Binary: suite.Binary, Parent: suite.Dir, Sites: sites, Settings: []string{"AFTERBEAT_ATTEMPTS=1"},
	})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, server.Close()) })
	return server
}

func (r *rig) replicate() { r.source.Replicate(r.t, bucket.Rule{Sites: site}) }

// signIn opens the dashboard behind the proxy.
func (r *rig) signIn() {
	r.open(r.front.URL+prefix+"/", r.server)
	r.write(r.server.Credentials.AdminToken)
	r.enter()
	r.see("#sites", site)
}

// open shows the sign-in, and checks at the end of the test that the page has kept to itself.
func (p *tab) open(address string, server *harness.Server) {
	p.visit(address)
	p.see("main", "Admin token")
	p.t.Cleanup(func() {
		require.Empty(p.t, p.complaints())
		for _, requested := range p.requests() {
			require.True(p.t, strings.HasPrefix(requested, address), "the page asked for %s", requested)
			require.NotContains(p.t, requested, server.Credentials.AdminToken)
		}
		require.Empty(p.t, eval[string](p, `document.cookie + Object.keys(localStorage)`))
		require.True(p.t, eval[bool](p, `window.ran === undefined && !document.querySelector('body script, img[src=x]')`))
	})
}

func (r *rig) status() schemas.SiteStatus {
	status, err := r.server.Status(r.t.Context(), site)
	require.NoError(r.t, err)
	return status
}

// front is an operator's reverse proxy, which serves the admin listener under a prefix.
type front struct {
	*httptest.Server
	// cut makes it answer as when the gateway is down.
	cut atomic.Bool

	mu       sync.Mutex
	answered []string
}

func newFront(t *testing.T, server *harness.Server) *front {
	target, err := url.Parse(server.Addresses.AdminURL())
	require.NoError(t, err)
	f := &front{}
	forward := httputil.NewSingleHostReverseProxy(target)
	forward.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	forward.ModifyResponse = func(answer *http.Response) error {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.answered = append(f.answered, fmt.Sprintf("%s %s %d", answer.Request.Method, answer.Request.URL.Path, answer.StatusCode))
		return nil
	}
	f.Server = httptest.NewServer(http.StripPrefix(prefix, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if f.cut.Load() {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		forward.ServeHTTP(w, r)
	})))
	t.Cleanup(f.Close)
	return f
}

// saw reports whether the gateway has given an answer, such as "GET / 200".
func (f *front) saw(answer string) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Contains(f.answered, answer)
}
