package admin

import (
	"net/http"
	"reflect"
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

// DescribeRoutes walks the router of a gateway without a dashboard.
func DescribeRoutes() (routes []Route) {
	walk(NewHandler(Options{}), false, func(route string, guarded bool, serve http.Handler) {
		routes = append(routes, Route{Name: route, Guarded: guarded, Answer: answerOf(serve)})
	})
	return routes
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
