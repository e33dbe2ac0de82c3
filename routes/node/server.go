// Package node owns the HTTP form of a node: the handler that serves its location to gateways and other nodes.
// internal/backend/node has the client and the wire format.
package node

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/backend"
	wire "github.com/afterbeat/afterbeat/internal/backend/node"
	"github.com/afterbeat/afterbeat/internal/capacity"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// pulse is how often an operation that takes long shows that it is at work.
	pulse = 500 * time.Millisecond
	// logBurst is how many failed requests are logged in a minute, since a disk that is away fails them all.
	logBurst = 10
)

// Location is what a node serves.
type Location interface {
	backend.Store
	backend.Disks
}

// Options configures the handler.
type Options struct {
	// Name is the node's, and Instance that of this run.
	Name, Instance string
	Location       Location
	// Fleet reaches the sources of pulls.
	Fleet *wire.Fleet
	// Key is the service key, and the only one that is accepted.
	Key auth.Key
	// IdleTimeout is how long a body may stand still.
	IdleTimeout time.Duration
	// Slots may be nil.
	Slots *capacity.Slots
	Log   zerolog.Logger
}

// Handler serves a node's routes, and is the prometheus.Collector of their figures.
type Handler struct {
	metrics
	options  Options
	verifier *auth.Verifier
	routes   map[wire.Operation]route
	buffers  *sync.Pool
}

// route answers a call, or returns the error to answer with.
type route func(*call) error

// NewHandler returns all that a node's listener serves.
func NewHandler(options Options) *Handler {
	options.Log = options.Log.Sample(&zerolog.BurstSampler{Burst: logBurst, Period: time.Minute})
	h := &Handler{metrics: newMetrics(), buffers: newBuffers(), options: options, verifier: auth.NewVerifier(auth.StaticKeys{options.Key}, time.Now)}
	l := options.Location
	h.routes = map[wire.Operation]route{
		wire.OpPing:   quick(h.ping),
		wire.OpWrite:  h.receiving(h.write),
		wire.OpRead:   h.read,
		wire.OpStat:   quick(h.stat),
		wire.OpRemove: quick(h.remove),
		wire.OpList:   slow(h.list),
		wire.OpDigest: slow(h.digest),
		wire.OpPull:   slow(h.pull),

		wire.OpMountpaths:      quick(func(ctx context.Context, _ struct{}) (schemas.Disks, error) { return l.Mountpaths(ctx) }),
		wire.OpChangeMountpath: slow(l.ChangeMountpath),
		wire.OpResilver:        slow(l.Resilver),
		wire.OpSurvey:          slow(l.Survey),
		wire.OpTend:            slow(h.tend),
		wire.OpMirrors:         quick(h.mirrors),
		wire.OpRepairMirror:    h.receiving(h.repair),
	}
	return h
}

// call is one request.
type call struct {
	w       http.ResponseWriter
	r       *http.Request
	control *http.ResponseController
	idle    time.Duration
	// begun means that the status has been sent.
	begun bool
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	c := &call{w: w, r: r, control: http.NewResponseController(w), idle: h.options.IdleTimeout}
	w.Header().Set(wire.HeaderNode, h.options.Name)
	op, status, err := h.admit(r)
	if err == nil && op != wire.OpPing { // a node that is busy is not down
		slot, full := h.options.Slots.Take(r.Context())
		defer slot.Release()
		if full != nil {
			status, err = http.StatusServiceUnavailable, schemas.Errorf(schemas.Unavailable, "SlowDown", "%v", full)
		}
	}
	if err == nil {
		status, err = http.StatusInternalServerError, h.routes[op](c)
	} else {
		// The server discards what is left of a small body, and must not wait for it for ever.
		_ = c.control.SetReadDeadline(time.Now().Add(c.idle))
	}
	if err == nil {
		h.count(op, "OK")
		return
	}
	failure := wire.Encode(err)
	if h.count(op, failure.Code); failure.Code == wire.CodeFailure && r.Context().Err() == nil {
		h.options.Log.Warn().Err(err).Str("operation", string(op)).Msg("a request failed")
	}
	if !c.begun {
		w.WriteHeader(status)
	}
	_ = reply(c, wire.Answer[struct{}]{Error: failure}) // it fails only when the client has gone
}

// admit returns the operation of a request that is signed, and meant for this node and its disks.
func (h *Handler) admit(r *http.Request) (op wire.Operation, status int, err error) {
	if _, err := h.verifier.Verify(r); err != nil {
		return "", http.StatusForbidden, schemas.Errorf(schemas.Refused, "AccessDenied", "this is an Afterbeat node, which takes only requests that are signed with its service key: %v", err)
	}
	name, ours := strings.CutPrefix(r.URL.Path, wire.Prefix)
	op = wire.Operation(name)
	switch disk, have := r.Header.Get(wire.HeaderDisk), h.options.Location.Identity(); {
	case !ours || h.routes[op] == nil || r.Method != http.MethodPost:
		return "", http.StatusNotFound, schemas.Errorf(schemas.Refused, "NoSuchRoute", "this node has no %s %.128q: run the same release on nodes and gateways", r.Method, r.URL.Path)
	case r.Header.Get(wire.HeaderNode) != h.options.Name:
		return op, http.StatusMisdirectedRequest, schemas.Errorf(schemas.Unavailable, "OtherNode", "this is the node %s", h.options.Name)
	case disk != "" && disk != have:
		return op, http.StatusConflict, fmt.Errorf("%w: it has %s in place of %.64s", wire.ErrOtherDisk, have, disk)
	}
	return op, http.StatusOK, nil
}

func requestOf[R any](c *call) (request R, err error) {
	document, err := base64.StdEncoding.DecodeString(c.r.Header.Get(wire.HeaderRequest))
	if err == nil {
		err = json.Unmarshal(document, &request)
	}
	if err != nil {
		return request, badRequest("the header %s is malformed: %v", wire.HeaderRequest, err)
	}
	return request, nil
}

func badRequest(format string, args ...any) error {
	return schemas.Errorf(schemas.Refused, schemas.CodeBadRequest, format, args...)
}

func reply[T any](c *call, answer wire.Answer[T]) error { return json.NewEncoder(c).Encode(answer) }

// Write sends part of the answer, unless the client stands still.
func (c *call) Write(p []byte) (int, error) {
	c.begun = true
	_ = c.control.SetWriteDeadline(time.Now().Add(c.idle))
	return c.w.Write(p)
}

// Read takes part of the body, unless the client stands still.
func (c *call) Read(p []byte) (int, error) {
	_ = c.control.SetReadDeadline(time.Now().Add(c.idle))
	n, err := c.r.Body.Read(p)
	if err == io.EOF {
		// The server goes on reading to notice a client that hangs up, and a deadline would end the request.
		_ = c.control.SetReadDeadline(time.Time{})
	}
	return n, err
}

// quick is the route of an operation whose silence means trouble.
func quick[R, T any](do func(context.Context, R) (T, error)) route {
	return func(c *call) error {
		request, err := requestOf[R](c)
		if err != nil {
			return err
		}
		result, err := do(c.r.Context(), request)
		if err != nil {
			return err
		}
		return reply(c, wire.Answer[T]{Result: &result})
	}
}

// slow is the route of one that may take longer than the client's idle timeout.
func slow[R, T any](do func(context.Context, R) (T, error)) route {
	return func(c *call) error {
		return quick(func(ctx context.Context, request R) (T, error) {
			defer c.keepAlive()()
			return do(ctx, request)
		})(c)
	}
}

// keepAlive sends line breaks until stop has returned.
func (c *call) keepAlive() (stop func()) {
	ended, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		ticker := time.NewTicker(pulse)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				// If the client has gone, the request's context ends.
				_, _ = c.Write([]byte{'\n'})
				_ = c.control.Flush()
			case <-ended:
				return
			}
		}
	}()
	return func() {
		close(ended)
		<-done
	}
}
