// Package s3 owns the HTTP form of the S3 API: addressing, headers, XML and errors. What a request
// asks for beyond the operations offered is refused by name.
package s3

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"time"

	"github.com/gorilla/mux"
	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/capacity"
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/s3error"
)

// Options configure a handler.
type Options struct {
	Gateway  *gateway.Gateway
	Verifier *auth.Verifier
	// Domains are the host names below which BUCKET.DOMAIN addresses a bucket.
	Domains []string
	// Reserved serves the paths that begin with "/_/", which no bucket can have. On a bucket's
	// own host such a path is a key like any other. It may be nil.
	Reserved http.Handler
	// IdleTimeout cuts off a client that makes no progress with a body, in either direction. Zero
	// never does. A ResponseWriter that wraps the server's must have an Unwrap method for it to work.
	IdleTimeout time.Duration
	// Slots may be nil.
	Slots *capacity.Slots
	Log   zerolog.Logger
}

type handler struct {
	Options
	operations operations
	hosts      domains
}

// NewHandler returns the S3 API.
func NewHandler(options Options) http.Handler {
	h := &handler{Options: options, operations: newOperations(), hosts: newDomains(options.Domains)}

	// Keys are not paths: "a//b" and "a/../b" name objects of their own.
	router := mux.NewRouter().SkipClean(true).UseEncodedPath()
	router.MatcherFunc(h.hosts.match).Handler(h.route(h.hosts.address))
	if options.Reserved != nil {
		router.MatcherFunc(isReserved).Handler(options.Reserved)
	}
	router.Path("/{bucket}/{key:.*}").Handler(h.route(pathAddress))
	router.Path("/{bucket:[^/]*}").Handler(h.route(pathAddress))
	router.NewRoute().Handler(h.route(noAddress))
	return router
}

func isReserved(r *http.Request, _ *mux.RouteMatch) bool { return strings.HasPrefix(r.URL.Path, "/_/") }

// route serves the requests whose bucket and key are found by locate.
func (h *handler) route(locate func(*http.Request) (address, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		c := &call{
			gateway: h.Gateway,
			log:     &h.Log,
			ctx:     r.Context(),
			id:      fmt.Sprintf("%016X", rand.Uint64()),
			request: r,
			conn:    newConnection(w, r, h.IdleTimeout),
		}
		// The router has copied the request, so the server still sees the body that it made.
		r.Body = c.conn
		c.set("x-amz-request-id", c.id)
		if err := h.serve(c, locate); err != nil {
			c.fail(err)
		}
		c.conn.finish()
	}
}

func (h *handler) serve(c *call, locate func(*http.Request) (address, error)) (err error) {
	if c.verified, err = h.Verifier.VerifyS3(c.request, h.hosts.bucket(c.request.Host)); err != nil {
		return err
	}
	if c.verified.Key.Role != auth.User {
		return s3error.New(s3error.AccessDenied, "This key is for the backbeat routes, and cannot call the S3 API.")
	}
	if c.address, err = locate(c.request); err != nil {
		return err
	}
	if err := c.adoptQueryHeaders(); err != nil {
		return err
	}
	op, err := h.operations.find(c)
	if err != nil {
		return err
	}
	if err := op.authorize(c); err != nil {
		return err
	}
	if err := op.admit(c); err != nil {
		return err
	}
	if c.slot, err = h.Slots.Take(c.ctx); err != nil {
		return slowDown(err)
	}
	defer c.slot.Release()
	return op.serve(c)
}
