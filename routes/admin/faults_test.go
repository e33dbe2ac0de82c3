package admin_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/delivery"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
)

func TestLostMetadataIsNamedAndNeverReadAsAnEmptyBacklog(t *testing.T) {
	store, err := metadata.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "db"), time.Now)
	require.NoError(t, err)
	token := config.NewSecret("token")
	listener := httptest.NewServer(admin.NewHandler(admin.Options{
		Replication: delivery.New(delivery.Options{Metadata: store}), Checks: []admin.Check{{Name: "metadata", Ready: store.Ping}}, Token: token,
	}))
	defer listener.Close()
	client := admin.NewClient(listener.URL, token, nil)
	defer client.Close()
	require.NoError(t, store.Close())

	for request, want := range map[string]int{"GET /healthz": 200, "GET /readyz": 503, "GET /metrics": 200, "GET /api/v1/overview": 503} {
		status, body := send(t, listener.URL, request, "Bearer token", "")
		require.Equal(t, want, status, "%s: %s", request, body)
	}
	_, metrics := send(t, listener.URL, "GET /metrics", "", "")
	require.Contains(t, metrics, "\nafterbeat_metadata_up 0\n")
	require.Contains(t, metrics, "\ngo_goroutines ")
	require.NotContains(t, metrics, "afterbeat_unpublished_messages")
	readiness, err := client.Readiness(t.Context())
	require.NoError(t, err)
	require.False(t, readiness.Ready)
	require.Equal(t, "metadata", readiness.Missing[0].Name)
	_, err = client.Overview(t.Context())
	require.Equal(t, schemas.Unavailable, schemas.ClassOf(err))
	require.ErrorContains(t, err, "database does not answer")
}

func TestClientTakesNoOtherServerForAfterbeat(t *testing.T) {
	var followed atomic.Bool
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { followed.Store(true) }))
	defer elsewhere.Close()
	says := func(text string) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, text) })
	}
	for _, stranger := range []http.Handler{says("{}"), says("<html>"), http.NotFoundHandler(), http.RedirectHandler(elsewhere.URL, http.StatusFound)} {
		listener := httptest.NewServer(stranger)
		_, err := admin.NewClient(listener.URL, config.NewSecret("token"), nil).Overview(t.Context())
		listener.Close()
		require.ErrorContains(t, err, "check that it is Afterbeat's admin address")
	}
	require.False(t, followed.Load())
}
