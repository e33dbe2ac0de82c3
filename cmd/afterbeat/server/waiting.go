package server

import (
	"context"
	"encoding/json"
	"encoding/xml"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/routes/backbeat"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	retryInterval = 500 * time.Millisecond
	// refusedBodyTime is how long a request that is turned away has to send its body, and maxRefusedBody
	// how much of it is taken.
	refusedBodyTime = time.Second
	maxRefusedBody  = 16 << 20
)

// dependency is an outside service that may start later than this process.
type dependency struct {
	name    string
	log     zerolog.Logger
	missing atomic.Pointer[error]
}

func newDependency(name string, log zerolog.Logger) *dependency {
	d := &dependency{name: name, log: log}
	d.missing.Store(new(errors.New("connecting to " + name)))
	return d
}

// await repeats a step for as long as its error is passing, and ctx lasts. It logs each new cause, so
// that a wrong password shows even if the service was merely down at first.
func (d *dependency) await(ctx context.Context, passing func(error) bool, step func() error) error {
	for logged := ""; ; {
		err := step()
		switch {
		case err == nil && logged != "":
			d.log.Info().Msg(d.name + " answers")
			return nil
		case err != nil && ctx.Err() != nil:
			return ctx.Err()
		case err == nil || !passing(err):
			return err
		}
		if d.missing.Store(&err); err.Error() != logged {
			logged = err.Error()
			d.log.Warn().Err(err).Msg("cannot use " + d.name + ": trying until it works")
		}
		if err := periodic.Sleep(ctx, retryInterval); err != nil {
			return err
		}
	}
}

func (d *dependency) ready(context.Context) error {
	if err := d.missing.Load(); err != nil {
		return *err
	}
	return nil
}

// awaitDatabase opens the listeners with answers that say what is missing, until the roles take them
// over, and returns the way to ride out the database's absence.
func (s *Server) awaitDatabase(ctx context.Context) (attempt, error) {
	database := newDependency("PostgreSQL", s.log("metadata").With().Str("probes", s.Addresses.AdminURL()).Logger())
	probes := s.probes(append(slices.Clone(s.checks), admin.Check{Name: "metadata", Ready: database.ready}))
	s.serveAdmin(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.Dir != nil && (strings.HasPrefix(r.URL.Path, "/api/") || strings.HasPrefix(r.URL.Path, "/_/")) {
			unavailableJSON(w, s3error.ServiceUnavailable, "the gateway is waiting for its database: "+database.ready(r.Context()).Error())
			return
		}
		probes.ServeHTTP(w, r)
	}))
	if s.ports.s3 != nil {
		s.serve(s.ports.s3, http.HandlerFunc(turnAway))
	}
	return func(step func() error) error {
		return database.await(ctx, func(err error) bool { return errors.Is(err, metadata.ErrUnavailable) }, step)
	}, s.announce()
}

func (s *Server) probes(checks []admin.Check) http.Handler {
	return admin.NewProbes(admin.ProbeOptions{Checks: checks, Collectors: s.collectors, Log: s.options.Log})
}

// turnAway answers on the S3 listener of a gateway that has no database yet.
func turnAway(w http.ResponseWriter, r *http.Request) {
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(refusedBodyTime))
	if r.Header.Get("Expect") == "" {
		// A client that sends all before it listens would otherwise see a reset in place of the answer.
		_, _ = io.CopyN(io.Discard, r.Body, maxRefusedBody)
	}
	w.Header().Set("Connection", "close")
	if strings.HasPrefix(r.URL.Path, backbeat.Prefix) {
		unavailableJSON(w, s3error.ServiceUnavailable, "the gateway is waiting for its database")
		return
	}
	unavailable(w, "application/xml")
	_, _ = io.WriteString(w, xml.Header+"<Error><Code>"+string(s3error.ServiceUnavailable)+"</Code><Message>The gateway is waiting for its database.</Message></Error>")
}

func unavailableJSON(w http.ResponseWriter, code s3error.Code, message string) {
	unavailable(w, "application/json")
	_ = json.NewEncoder(w).Encode(schemas.Errorf(schemas.Unavailable, string(code), "%s", message)) // it fails only when the client has gone
}

func unavailable(w http.ResponseWriter, contentType string) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Retry-After", "1")
	w.WriteHeader(http.StatusServiceUnavailable)
}
