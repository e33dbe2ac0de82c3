package idle_test

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend/idle"
)

// Slow and stalled uploads are tested through the S3 backend, with the blame that they get.

const limit = 500 * time.Millisecond

func get(t *testing.T, transport *idle.Transport, url string) (io.Reader, error) {
	t.Cleanup(transport.CloseIdleConnections)
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	require.NoError(t, err)
	response, err := transport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	t.Cleanup(func() { response.Body.Close() })
	return response.Body, nil
}

func TestOnlyTimeSpentReadingAReplyCanStall(t *testing.T) {
	more := make(chan struct{}, 1)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for {
			fmt.Fprint(w, "x")
			_ = http.NewResponseController(w).Flush()
			select {
			case <-more:
			case <-r.Context().Done():
				return
			}
		}
	}))
	t.Cleanup(server.Close)
	transport := idle.NewTransport(limit, nil)
	rested, err := get(t, transport, server.URL)
	require.NoError(t, err)
	silent := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }))
	t.Cleanup(silent.Close)

	// While another request outlasts twice the limit, the first reply lies unread.
	var stall *idle.StallError
	_, err = get(t, transport.WithLimit(2*limit), silent.URL)
	require.ErrorAs(t, err, &stall)

	more <- struct{}{}
	data, err := io.ReadAll(rested)
	require.Equal(t, "xx", string(data))
	require.ErrorAs(t, err, &stall)
}

func TestOnlyTheGivenAuthorityIsTrusted(t *testing.T) {
	server := httptest.NewTLSServer(http.NotFoundHandler())
	t.Cleanup(server.Close)
	var untrusted *tls.CertificateVerificationError
	_, err := get(t, idle.NewTransport(time.Minute, nil), server.URL)
	require.ErrorAs(t, err, &untrusted)

	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	_, err = get(t, idle.NewTransport(time.Minute, roots), server.URL)
	require.NoError(t, err)
}
