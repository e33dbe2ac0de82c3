package server

import (
	"io"
	"net"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"
)

// pipeListener gives a server connections on which a test's clock holds.
type pipeListener chan net.Conn

func (l pipeListener) Accept() (net.Conn, error) {
	if conn, open := <-l; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (l pipeListener) Close() error   { close(l); return nil }
func (l pipeListener) Addr() net.Addr { return &net.TCPAddr{} }

func TestSilentClientIsCutOffExactlyAtItsLimit(t *testing.T) {
	const get = "GET / HTTP/1.1\r\nHost: h\r\n"
	for name, c := range map[string]struct {
		said               string
		bodyTimeout, limit time.Duration
	}{
		"before its request": {"", 0, 30 * time.Second},
		"in its headers":     {get, 0, 30 * time.Second},
		"between requests":   {get + "\r\n", 0, 2 * time.Minute},
		"in an admin body":   {get + "Content-Length: 2\r\n\r\n{", adminTimeout, 30 * time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			listener := make(pipeListener)
			server := newHTTPServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) }), c.bodyTimeout, zerolog.Nop())
			go func() { _ = server.Serve(listener) }()
			defer server.Close()
			client, served := net.Pipe()
			listener <- served
			began := time.Now()
			_, err := io.WriteString(client, c.said)
			require.NoError(t, err)
			_, err = io.Copy(io.Discard, client)
			require.NoError(t, err)
			// net/http lingers for half a second over a body that has not ended.
			require.Equal(t, c.limit, time.Since(began).Truncate(time.Second), name)
		})
	}
}

func TestConnectionsFitTheLimitOnOpenFiles(t *testing.T) {
	for _, c := range []struct{ asked, files, want int }{{0, 524288, 2048}, {0, 1024, 85}, {0, 4, 1}, {85, 1024, 85}, {50000, 524288, 50000}} {
		got, err := fitConnections(c.asked, c.files)
		require.NoError(t, err)
		require.Equal(t, c.want, got, "%+v", c)
	}
	_, err := fitConnections(86, 1024)
	require.ErrorContains(t, err, "AFTERBEAT_MAX_CONNECTIONS: the limit of 1024 open files allows 85")
}
