package admin

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/gorilla/mux"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/schemas"
)

// checkTimeout lets /readyz name a dependency that hangs.
const checkTimeout = 3 * time.Second

// CheckHomes names the check of the locations that buckets live on.
const CheckHomes = "homes"

// Check is something that the process needs in order to do its work. A site is never one: its
// outage is a state of replication, which no restart or failover would mend.
type Check struct {
	Name string
	// Ready returns why it is missing, or nil. It returns when ctx ends, and runs beside the other checks.
	Ready func(ctx context.Context) error
	// Optional means that the work goes on without it, so it never fails /readyz.
	Optional bool
}

// Readiness is the answer of /readyz.
type Readiness struct {
	Ready   bool      `json:"ready"`
	Missing []Missing `json:"missing"`
	// Degraded has the optional checks that failed.
	Degraded []Missing `json:"degraded,omitempty"`
}

// Missing is a Check that failed.
type Missing struct {
	Name  string `json:"name"`
	Error string `json:"error"`
}

// ProbeOptions configures what every role serves.
type ProbeOptions struct {
	// Checks are what /readyz asks.
	Checks []Check
	// Collectors add to the Go and process metrics.
	Collectors []prometheus.Collector
	Log        zerolog.Logger
}

// NewProbes returns /healthz, /readyz and /metrics alone, for a role that has no admin API.
func NewProbes(options ProbeOptions) http.Handler {
	return probeRouter(options, func(w http.ResponseWriter, r *http.Request) {
		refuse(w, schemas.Errorf(schemas.Refused, codeNoSuchRoute,
			"this Afterbeat process serves only %s, %s and %s, and has no %.128q; the admin API is on a gateway",
			pathHealth, pathReady, pathMetrics, r.URL.Path))
	})
}

func probeRouter(options ProbeOptions, notFound http.HandlerFunc) *mux.Router {
	router := newRouter(notFound)
	router.Handle(pathHealth, methods{http.MethodGet: http.HandlerFunc(health)})
	router.Handle(pathReady, methods{http.MethodGet: ready(options.Checks)})
	router.Handle(pathMetrics, methods{http.MethodGet: metricsHandler(options.Collectors, options.Log)})
	return router
}

type liveness struct {
	Alive bool `json:"alive"`
}

func health(w http.ResponseWriter, _ *http.Request) { reply(w, http.StatusOK, liveness{Alive: true}) }

func ready(checks []Check) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		readiness, status := readinessOf(r.Context(), checks), http.StatusOK
		if !readiness.Ready {
			status = http.StatusServiceUnavailable
		}
		reply(w, status, readiness)
	}
}

func readinessOf(ctx context.Context, checks []Check) Readiness {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	errs := make([]error, len(checks))
	var running sync.WaitGroup
	for i, check := range checks {
		running.Go(func() { errs[i] = check.Ready(ctx) })
	}
	running.Wait()

	readiness := Readiness{Missing: []Missing{}}
	for i, check := range checks {
		switch {
		case errs[i] == nil:
		case check.Optional:
			readiness.Degraded = append(readiness.Degraded, Missing{Name: check.Name, Error: errs[i].Error()})
		default:
			readiness.Missing = append(readiness.Missing, Missing{Name: check.Name, Error: errs[i].Error()})
		}
	}
	readiness.Ready = len(readiness.Missing) == 0
	return readiness
}
