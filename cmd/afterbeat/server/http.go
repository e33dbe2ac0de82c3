package server

import (
	"context"
	"errors"
	"fmt"
	stdlog "log"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/capacity"
)

const (
	// maxHeaderBytes holds a longest key and copy source, with all the metadata and tags that S3 allows.
	maxHeaderBytes = 64 << 10
	headerTimeout  = 30 * time.Second
	// keepAlive is above the 90 s of common clients, so that it is they who close an idle connection.
	keepAlive = 2 * time.Minute
	// adminTimeout is for sending a whole admin request or taking its answer, which are small.
	adminTimeout = 30 * time.Second
	// httpLogBurst is how many of net/http's errors are logged in a minute, since any stranger can fail a handshake.
	httpLogBurst = 10
)

// endpoint is a listener, and what it serves just now.
type endpoint struct {
	listener net.Listener
	// bounded is listener without its TLS.
	bounded *capacity.Listener
	// bodyTimeout of 0 leaves the bodies' deadlines to the handler.
	bodyTimeout time.Duration
	handler     atomic.Pointer[http.Handler]
	// stop is nil until it serves.
	stop func()
}

// newEndpoint returns an endpoint whose requests take so many slots at most.
func newEndpoint(socket net.Listener, slots int, bodyTimeout time.Duration) *endpoint {
	bounded := capacity.NewListener(socket.(*net.TCPListener), slots+spareConnections)
	return &endpoint{listener: bounded, bounded: bounded, bodyTimeout: bodyTimeout}
}

func (e *endpoint) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if e.bounded.Crowded() {
		w.Header().Set("Connection", "close")
	}
	(*e.handler.Load()).ServeHTTP(w, r)
}

// serve runs an HTTP server as a part. A second call changes its handler, and moves it to that place
// in the order of the drain.
func (s *Server) serve(e *endpoint, handler http.Handler) {
	if e.handler.Store(&handler); e.stop != nil {
		s.release(e.stop)
		return
	}
	listener := e.listener
	server := newHTTPServer(e, e.bodyTimeout, s.options.Log)
	e.stop = s.run(func(ctx context.Context) error {
		served := make(chan error, 1)
		go func() { served <- server.Serve(listener) }()
		select {
		case err := <-served:
			return errors.Join(fmt.Errorf("serve on %s: %w", listener.Addr(), err), server.Shutdown(context.WithoutCancel(ctx)))
		case <-ctx.Done():
			err := server.Shutdown(context.WithoutCancel(ctx))
			if ended := <-served; !errors.Is(ended, http.ErrServerClosed) {
				return ended
			}
			return err
		}
	})
}

func newHTTPServer(handler http.Handler, bodyTimeout time.Duration, log zerolog.Logger) *http.Server {
	unused := &unusedConns{conns: map[net.Conn]struct{}{}}
	server := &http.Server{
		Handler:           handler,
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       bodyTimeout,
		WriteTimeout:      bodyTimeout,
		IdleTimeout:       keepAlive,
		ConnContext:       capacity.ConnContext,
		ConnState:         unused.track,
		ErrorLog:          stdlog.New(httpLog{log.Sample(&zerolog.BurstSampler{Burst: httpLogBurst, Period: time.Minute})}, "", 0),
	}
	server.RegisterOnShutdown(unused.close)
	return server
}

// unusedConns are the connections that have yet to bring a request. Clients' pools leave such spares,
// and Shutdown would wait five seconds for them, although it serves no request that they bring.
type unusedConns struct {
	mu     sync.Mutex
	conns  map[net.Conn]struct{}
	closed bool
}

func (u *unusedConns) track(conn net.Conn, state http.ConnState) {
	u.mu.Lock()
	defer u.mu.Unlock()
	switch {
	case state != http.StateNew:
		delete(u.conns, conn)
	case u.closed:
		_ = conn.Close()
	default:
		u.conns[conn] = struct{}{}
	}
}

func (u *unusedConns) close() {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.closed = true
	for conn := range u.conns {
		_ = conn.Close()
	}
}

// httpLog takes what net/http reports, such as a handler's panic.
type httpLog struct{ log zerolog.Logger }

func (l httpLog) Write(line []byte) (int, error) {
	l.log.Error().Str("cause", strings.TrimSpace(string(line))).Msg("the HTTP server met an error")
	return len(line), nil
}
