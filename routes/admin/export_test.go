package admin

import (
	"net/http"
	"reflect"
	"strings"

	"github.com/gorilla/mux"
)

// Route is a method and a path that the router serves.
type Route struct {
	// Name is "METHOD PATH", with the path as OpenAPI writes it.
	Name    string
	Guarded bool
	// Answer is nil for the probes.
	Answer reflect.Type
}

func (jsonRoute[T]) answerType() reflect.Type { return reflect.TypeFor[T]() }

// Routes walks the router of a gateway without a dashboard.
func Routes() ([]Route, error) { return routesOf(NewHandler(Options{}).(*mux.Router), false) }

func routesOf(router *mux.Router, guarded bool) (routes []Route, err error) {
	err = router.Walk(func(route *mux.Route, _ *mux.Router, _ []*mux.Route) error {
		if g, ok := route.GetHandler().(guard); ok {
			behind, err := routesOf(g.routes, true)
			routes = append(routes, behind...)
			return err
		}
		path, err := route.GetPathTemplate()
		for method, serve := range route.GetHandler().(methods) {
			routes = append(routes, Route{Name: method + " " + strings.Replace(path, ":.+}", "}", 1), Guarded: guarded, Answer: answerOf(serve)})
		}
		return err
	})
	return routes, err
}

func answerOf(serve http.Handler) reflect.Type {
	if typed, ok := serve.(interface{ answerType() reflect.Type }); ok {
		return typed.answerType()
	}
	return nil
}

// The bodies that have no exported type.
type (
	Liveness        = liveness
	PauseRequest    = pauseRequest
	RetryEntry      = retryEntry
	ScheduleRequest = scheduleRequest
)
