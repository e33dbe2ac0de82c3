package gcs_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend/gcs"
)

// The requests of the JSON API, as patterns of http.ServeMux.
const (
	getBucket     = "GET /storage/v1/b/bucket"
	listObjects   = "GET /storage/v1/b/bucket/o"
	getObject     = "GET /storage/v1/b/bucket/o/{name}"
	patchObject   = "PATCH /storage/v1/b/bucket/o/{name}"
	deleteObject  = "DELETE /storage/v1/b/bucket/o/{name}"
	composeObject = "POST /storage/v1/b/bucket/o/{name}/compose"
	insertObject  = "POST /upload/storage/v1/b/bucket/o"
	anyRequest    = "/"
)

const (
	versionedBucket = `{"name":"bucket","versioning":{"enabled":true}}`
	emptyListing    = `{"kind":"storage#objects"}`
	// storedData describes an object that holds "data".
	storedData = `{"name":"key","generation":"7","size":"4","md5Hash":"jXd/OF09/siBXSD3SWAm3A==","crc32c":"rth90Q=="}`
)

type routes map[string]http.HandlerFunc

type request struct {
	*http.Request
	body string
}

// stub gives the replies that the emulator cannot, and records what it was asked.
type stub struct {
	url  string
	mu   sync.Mutex
	seen map[string][]request
}

func newStub(t *testing.T, routes routes) *stub {
	t.Helper()
	s, mux := &stub{seen: map[string][]request{}}, http.NewServeMux()
	for pattern, handler := range routes {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			s.mu.Lock()
			s.seen[pattern] = append(s.seen[pattern], request{r, string(body)})
			s.mu.Unlock()
			handler(w, r)
		})
	}
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	s.url = server.URL
	return s
}

func (s *stub) requests(pattern string) []request {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.seen[pattern]
}

func (s *stub) site(t *testing.T) *gcs.Site {
	t.Helper()
	return open(t, gcs.Options{Endpoint: s.url, Bucket: "bucket"})
}

func open(t *testing.T, options gcs.Options) *gcs.Site {
	t.Helper()
	site, err := gcs.New(options)
	require.NoError(t, err)
	t.Cleanup(site.Close)
	return site
}

func answer(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func ok(body string) http.HandlerFunc { return answer(http.StatusOK, body) }

func reject(status int, reason string) http.HandlerFunc {
	return answer(status, fmt.Sprintf(`{"error":{"code":%d,"message":"the cause","errors":[{"reason":%q}]}}`, status, reason))
}

func hang(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }
