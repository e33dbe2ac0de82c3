package admin

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/gorilla/mux"

	"github.com/afterbeat/afterbeat/schemas"
)

// Backbeat's routes. It calls replication "crr".
const (
	pathBackbeat   = "/_/"
	pathCRR        = pathBackbeat + "crr/"
	pathCRRMetrics = pathBackbeat + "metrics/crr/{site}"
	// pathObject ends a route with a whole key, whose slashes may be escaped or not.
	pathObject = "/{bucket}/{key:.+}"

	// allSites is a name that the config gives to no site.
	allSites = "all"
)

func (h handler) backbeatRouter() *mux.Router {
	router := newRouter(noSuchRoute)
	router.Handle(pathBackbeat+"healthcheck", methods{http.MethodGet: answer(h, h.healthcheck)})

	router.Handle(pathCRRMetrics, methods{http.MethodGet: answer(h, h.crrMetrics)})
	router.Handle(pathCRRMetrics+"/{type}", methods{http.MethodGet: answer(h, h.crrMetrics)})
	router.Handle(pathCRRMetrics+"/progress"+pathObject, methods{http.MethodGet: answer(h, h.objectProgress)})
	router.Handle(pathCRRMetrics+"/throughput"+pathObject, methods{http.MethodGet: answer(h, h.objectThroughput)})

	router.Handle(pathCRR+"failed", methods{http.MethodGet: answer(h, h.crrFailed), http.MethodPost: answer(h, h.crrRetry)})
	router.Handle(pathCRR+"failed"+pathObject, methods{http.MethodGet: answer(h, h.crrFailed)})

	for _, site := range []string{"", "/{site}"} {
		router.Handle(pathCRR+"status"+site, methods{http.MethodGet: answer(h, h.crrStatus)})
		router.Handle(pathCRR+"pause"+site, methods{http.MethodPost: answer(h, h.crrPause)})
		router.Handle(pathCRR+"resume"+site, methods{http.MethodGet: answer(h, h.crrSchedule), http.MethodPost: answer(h, h.crrResume)})
	}
	router.Handle(pathCRR+"resume/{site}/schedule", methods{
		http.MethodPost: answer(h, h.crrScheduleResume), http.MethodDelete: answer(h, h.crrCancelResume),
	})
	return router
}

// siteInPath returns allSites also for a route that has no site.
func siteInPath(r *http.Request) (string, error) {
	if _, named := mux.Vars(r)[paramSite]; !named {
		return allSites, nil
	}
	return pathValue(r, paramSite)
}

// pickSites returns the named site, or all. Like the overview, that has sites that have left the config.
func (h handler) pickSites(ctx context.Context, name string) ([]schemas.SiteStatus, error) {
	overview, err := h.Replication.Overview(ctx)
	if err != nil || name == allSites {
		return overview.Sites, err
	}
	var names []string
	for _, site := range overview.Sites {
		names = append(names, site.Site)
	}
	if at := slices.Index(names, name); at >= 0 {
		return overview.Sites[at : at+1], nil
	}
	return nil, schemas.Errorf(schemas.Refused, schemas.CodeNoSuchSite, "there is no site %.64q (have: %s)", name, strings.Join(append(names, allSites), ", "))
}

// sitesAlone returns the sites of a route that takes no parameter and no body.
func (h handler) sitesAlone(r *http.Request) ([]schemas.SiteStatus, error) {
	if err := readNothing(r); err != nil {
		return nil, err
	}
	name, err := siteInPath(r)
	if err != nil {
		return nil, err
	}
	return h.pickSites(r.Context(), name)
}

// objectInPath returns nothing for a route that has no object.
func objectInPath(r *http.Request) (bucket, key string, err error) {
	if bucket, err = pathValue(r, paramBucket); err == nil {
		key, err = pathValue(r, paramKey)
	}
	return bucket, key, err
}
