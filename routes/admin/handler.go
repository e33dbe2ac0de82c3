// Package admin owns the HTTP form of what operators ask: the admin API and its client, the health
// probes, and the metrics.
package admin

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"strings"

	"github.com/gorilla/mux"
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
	// Checks are what /readyz asks.
	Checks []Check
	// Token guards the API. If it is unset, every call is refused.
	Token config.Secret
	Log   zerolog.Logger
}

type handler struct{ Options }

// NewHandler returns all that the admin listener serves.
func NewHandler(options Options) http.Handler {
	h := handler{options}

	api := h.newRouter()
	h.route(api, http.MethodGet, pathOverview, answer(h, h.overview))
	h.route(api, http.MethodGet, pathFailures, answer(h, h.failures))
	h.route(api, http.MethodPost, pathRetry, answer(h, h.retry))
	h.route(api, http.MethodPost, pathSites+"{site}/pause", answer(h, h.pause))
	h.route(api, http.MethodPost, pathSites+"{site}/resume", answer(h, h.resume))
	h.route(api, http.MethodGet, pathExplain, answer(h, h.explain))

	root := h.newRouter()
	h.route(root, http.MethodGet, pathHealth, http.HandlerFunc(health))
	h.route(root, http.MethodGet, pathReady, http.HandlerFunc(h.ready))
	h.route(root, http.MethodGet, pathMetrics, metricsHandler(options.Replication))
	// The guard is on the prefix, so that a new route cannot be left without it.
	root.PathPrefix(pathAPI).Handler(h.guard(api))
	return root
}

func (h handler) newRouter() *mux.Router {
	router := mux.NewRouter().SkipClean(true).UseEncodedPath()
	router.NotFoundHandler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h.fail(w, r, schemas.Errorf(schemas.Refused, codeNoSuchRoute,
			"this is Afterbeat's admin listener, which serves %s, %s, %s and the API under %s; it has no %.128q",
			pathHealth, pathReady, pathMetrics, pathAPI, r.URL.Path))
	})
	return router
}

// route gives a path its one method. GET includes HEAD.
func (h handler) route(router *mux.Router, method, path string, next http.Handler) {
	router.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
		if r.Method == method || r.Method == http.MethodHead && method == http.MethodGet {
			next.ServeHTTP(w, r)
			return
		}
		w.Header().Set("Allow", method)
		h.fail(w, r, schemas.Errorf(schemas.Refused, codeMethodNotAllowed, "%s takes %s", path, method))
	})
}

func (h handler) guard(next http.Handler) http.Handler {
	// Digests are compared, so that the time taken does not tell the token's length either.
	want := sha256.Sum256([]byte(h.Token.Reveal()))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		got := sha256.Sum256([]byte(strings.TrimSpace(token)))
		if h.Token.IsZero() || !strings.EqualFold(scheme, "Bearer") || subtle.ConstantTimeCompare(got[:], want[:]) != 1 {
			w.Header().Set("WWW-Authenticate", `Bearer realm="afterbeat"`)
			h.fail(w, r, schemas.Errorf(schemas.Refused, CodeUnauthorized, "the admin token is missing or wrong"))
			return
		}
		next.ServeHTTP(w, r)
	})
}
