// Package admin owns the HTTP form of what operators ask: the admin API and its client, Backbeat's
// form of that API, the health probes, and the metrics.
package admin

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/gorilla/mux"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	pathHealth    = "/healthz"
	pathReady     = "/readyz"
	pathMetrics   = "/metrics"
	pathAPI       = "/api/v1/"
	pathOverview  = pathAPI + "overview"
	pathFailures  = pathAPI + "failures"
	pathRetry     = pathAPI + "failures/retry"
	pathHeld      = pathAPI + "held"
	pathRelease   = pathAPI + "held/release"
	pathDiscard   = pathAPI + "held/discard"
	pathSites     = pathAPI + "sites/"
	pathLocations = pathAPI + "locations/"
	pathJobs      = pathAPI + "jobs"
	pathExplain   = pathAPI + "explain"
	pathOpenAPI   = pathAPI + "openapi.json"
	pathKeys      = pathAPI + "keys"
	pathDashboard = "/dashboard/"
)

// Replication is the state of the sites. *delivery.Service implements it, and documents the methods.
type Replication interface {
	Overview(ctx context.Context) (schemas.Overview, error)
	History(ctx context.Context, site string, span time.Duration) (schemas.History, error)
	SetPause(ctx context.Context, site string, pause schemas.Pause) error
	SetBandwidth(ctx context.Context, site string, bandwidth schemas.Bandwidth) error
	Abandon(ctx context.Context, site string) (schemas.Amount, error)

	Failures(ctx context.Context, selection schemas.Selection, marker string, limit int) (schemas.FailurePage, error)
	Retry(ctx context.Context, selection schemas.Selection) (schemas.Amount, error)
	Held(ctx context.Context, selection schemas.Selection, marker string, limit int) (schemas.FailurePage, error)
	Release(ctx context.Context, selection schemas.Selection) (schemas.Amount, error)
	Discard(ctx context.Context, selection schemas.Selection) (schemas.Amount, error)
}

// Objects is the state of the versions. *gateway.Gateway implements it, and documents the method.
type Objects interface {
	Consistency
	Explain(ctx context.Context, ref gateway.Ref, marker string) (schemas.Explanation, error)
}

// Options configures the handler.
type Options struct {
	Replication Replication
	Objects     Objects
	Keys        Keys
	Jobs        Jobs
	Pools       Pools
	Disks       Disks
	// Kafka is nil in a process that does not talk to it.
	Kafka *Kafka
	// Dashboard, if set, gets GET / and GET /dashboard/..., without a token.
	Dashboard http.Handler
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
	collectors := append(slices.Clip(options.Collectors), storedMetrics{h})
	root := probeRouter(ProbeOptions{Checks: options.Checks, Collectors: collectors, Log: options.Log}, noSuchRoute)
	// The guard is on the prefix, so that a new route cannot be left without it.
	root.PathPrefix(pathAPI).Handler(newGuard(options.Token, h.apiRouter()))
	root.PathPrefix(pathBackbeat).Handler(newGuard(options.Token, h.backbeatRouter()))
	if options.Dashboard != nil {
		root.Handle("/", methods{http.MethodGet: options.Dashboard})
		root.PathPrefix(pathDashboard).Handler(methods{http.MethodGet: options.Dashboard})
	}
	return root
}

// NeedsToken reports whether a path is one of the API's.
func NeedsToken(path string) bool {
	return strings.HasPrefix(path, pathAPI) || strings.HasPrefix(path, pathBackbeat)
}

func (h handler) apiRouter() *mux.Router {
	api := newRouter(noSuchRoute)
	api.Handle(pathOpenAPI, methods{http.MethodGet: answer(h, openAPI)})
	api.Handle(pathOverview, methods{http.MethodGet: answer(h, h.overview)})
	api.Handle(pathExplain, methods{http.MethodGet: answer(h, h.explain)})
	api.Handle(pathBuckets+"{bucket}/consistency", methods{http.MethodGet: answer(h, h.consistency), http.MethodPut: answer(h, h.setConsistency)})

	api.Handle(pathFailures, methods{http.MethodGet: answer(h, h.failures)})
	api.Handle(pathRetry, methods{http.MethodPost: answer(h, h.retry)})
	api.Handle(pathHeld, methods{http.MethodGet: answer(h, h.held)})
	api.Handle(pathRelease, methods{http.MethodPost: answer(h, h.release)})
	api.Handle(pathDiscard, methods{http.MethodPost: answer(h, h.discard)})

	api.Handle(pathSites+"{site}/pause", methods{http.MethodPost: answer(h, h.pause)})
	api.Handle(pathSites+"{site}/resume", methods{http.MethodPost: answer(h, h.resume)})
	api.Handle(pathSites+"{site}/bandwidth", methods{http.MethodPut: answer(h, h.setBandwidth)})
	api.Handle(pathSites+"{site}/abandon", methods{http.MethodPost: answer(h, h.abandon)})
	api.Handle(pathSites+"{site}/history", methods{http.MethodGet: answer(h, h.history)})

	for state, action := range locationActions() {
		api.Handle(pathLocations+"{location}/"+action, methods{http.MethodPost: answer(h, h.setLocationState(state))})
	}
	api.Handle(pathNodes, methods{http.MethodGet: answer(h, h.nodes)})
	api.Handle(pathLocations+"{location}/admit", methods{http.MethodPost: answer(h, h.admit)})
	api.Handle(pathLocations+"{location}/remove", methods{http.MethodPost: answer(h, h.dismiss)})

	api.Handle(pathMountpaths, methods{http.MethodGet: answer(h, h.listMountpaths)})
	api.Handle(pathLocations+"{location}/mountpaths", methods{http.MethodPost: answer(h, h.changeMountpath)})

	api.Handle(pathJobs, methods{http.MethodGet: answer(h, h.listJobs), http.MethodPost: answer(h, h.startJob)})
	api.Handle(pathJobs+"/{id}", methods{http.MethodGet: answer(h, h.job)})
	api.Handle(pathJobs+"/{id}/abort", methods{http.MethodPost: answer(h, h.abortJob)})
	api.Handle(pathJobs+"/{id}/resume", methods{http.MethodPost: answer(h, h.resumeJob)})
	api.Handle(pathJobs+"/{id}/findings", methods{http.MethodGet: answer(h, h.findings)})

	api.Handle(pathKeys, methods{http.MethodGet: answer(h, h.listKeys), http.MethodPost: answer(h, h.createKey)})
	api.Handle(pathKeys+"/{accessKey}", methods{http.MethodDelete: answer(h, h.deleteKey)})
	return api
}

func newRouter(notFound http.HandlerFunc) *mux.Router {
	router := mux.NewRouter().SkipClean(true).UseEncodedPath()
	router.NotFoundHandler = notFound
	return router
}

func noSuchRoute(w http.ResponseWriter, r *http.Request) {
	refuse(w, schemas.Errorf(schemas.Refused, codeNoSuchRoute,
		"this is Afterbeat's admin listener, which serves %s, %s, %s and the API under %s and %s; it has no %.128q",
		pathHealth, pathReady, pathMetrics, pathAPI, pathBackbeat, r.URL.Path))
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
