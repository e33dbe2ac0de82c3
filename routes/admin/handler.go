// Package admin owns the HTTP form of what operators ask: the admin API and its client, the health
// probes, and the metrics.
package admin

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/gorilla/mux"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	pathHealth   = "/healthz"
	pathReady    = "/readyz"
	pathMetrics  = "/metrics"
	pathAPI      = "/api/v1/"
	pathOverview = pathAPI + "overview"
	pathFailures = pathAPI + "failures"
	pathRetry    = pathAPI + "failures/retry"
	pathSites    = pathAPI + "sites/"
	pathExplain  = pathAPI + "explain"
	pathKeys     = pathAPI + "keys"
)

// Replication is the state of the sites. *delivery.Service implements it, and documents the methods.
type Replication interface {
	Overview(ctx context.Context) (schemas.Overview, error)
	Failures(ctx context.Context, selection schemas.Selection, marker string) (schemas.FailurePage, error)
	Retry(ctx context.Context, selection schemas.Selection) (schemas.Amount, error)
	SetPaused(ctx context.Context, site string, paused bool) error
}

// Objects is the state of the versions. *gateway.Gateway implements it, and documents the method.
type Objects interface {
	Explain(ctx context.Context, ref gateway.Ref, marker string) (schemas.Explanation, error)
}

// Options configures the handler.
type Options struct {
	Replication Replication
	Objects     Objects
	Keys        Keys
	// Checks are what /readyz asks.
	Checks []Check
	// Collectors add to the metrics of the process and the sites.
	Collectors []prometheus.Collector
	// Token guards the API. If it is unset, every call is refused.
	Token config.Secret
	Log   zerolog.Logger
}

type handler struct{ Options }

// NewHandler returns all that a gateway's admin listener serves.
func NewHandler(options Options) http.Handler {
	h := handler{options}

	api := newRouter(noSuchRoute)
	api.Handle(pathOverview, methods{http.MethodGet: answer(h, h.overview)})
	api.Handle(pathFailures, methods{http.MethodGet: answer(h, h.failures)})
	api.Handle(pathRetry, methods{http.MethodPost: answer(h, h.retry)})
	api.Handle(pathSites+"{site}/pause", methods{http.MethodPost: answer(h, h.pause)})
	api.Handle(pathSites+"{site}/resume", methods{http.MethodPost: answer(h, h.resume)})
	api.Handle(pathExplain, methods{http.MethodGet: answer(h, h.explain)})
	api.Handle(pathKeys, methods{http.MethodGet: answer(h, h.listKeys), http.MethodPost: answer(h, h.createKey)})
	api.Handle(pathKeys+"/{accessKey}", methods{http.MethodDelete: answer(h, h.deleteKey)})

	collectors := append(slices.Clip(options.Collectors), newOverviewCollector(options.Replication, options.Log))
	root := probeRouter(ProbeOptions{Checks: options.Checks, Collectors: collectors, Log: options.Log}, noSuchRoute)
	// The guard is on the prefix, so that a new route cannot be left without it.
	root.PathPrefix(pathAPI).Handler(h.guard(api))
	return root
}

func newRouter(notFound http.HandlerFunc) *mux.Router {
	router := mux.NewRouter().SkipClean(true).UseEncodedPath()
	router.NotFoundHandler = notFound
	return router
}

func noSuchRoute(w http.ResponseWriter, r *http.Request) {
	refuse(w, schemas.Errorf(schemas.Refused, codeNoSuchRoute,
		"this is Afterbeat's admin listener, which serves %s, %s, %s and the API under %s; it has no %.128q",
		pathHealth, pathReady, pathMetrics, pathAPI, r.URL.Path))
}

// methods is what a path serves. GET includes HEAD.
type methods map[string]http.Handler

func (m methods) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	method := r.Method
	if method == http.MethodHead {
		method = http.MethodGet
	}
	if next, ok := m[method]; ok {
		next.ServeHTTP(w, r)
		return
	}
	allowed := strings.Join(slices.Sorted(maps.Keys(m)), ", ")
	w.Header().Set("Allow", allowed)
	refuse(w, schemas.Errorf(schemas.Refused, codeMethodNotAllowed, "this route takes %s", allowed))
}

func (h handler) guard(next http.Handler) http.Handler {
	// Digests are compared, so that the time taken does not tell the token's length either.
	want := sha256.Sum256([]byte(h.Token.Reveal()))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		got := sha256.Sum256([]byte(strings.TrimSpace(token)))
		if h.Token.IsZero() || !strings.EqualFold(scheme, "Bearer") || subtle.ConstantTimeCompare(got[:], want[:]) != 1 {
			w.Header().Set("WWW-Authenticate", `Bearer realm="afterbeat"`)
			refuse(w, schemas.Errorf(schemas.Refused, CodeUnauthorized, "the admin token is missing or wrong"))
			return
		}
		next.ServeHTTP(w, r)
	})
}
