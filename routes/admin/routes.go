package admin

import (
	"net/http"
	"slices"
	"strings"

	"github.com/gorilla/mux"
)

// Routes returns "METHOD PATH" for all that a handler from NewHandler or NewProbes serves, with each path as
// OpenAPI writes it.
func Routes(handler http.Handler) (routes []string) {
	walk(handler, false, func(route string, _ bool, _ http.Handler) { routes = append(routes, route) })
	slices.Sort(routes)
	return routes
}

// walk panics at a route that is neither a guard nor methods, which it could not list.
func walk(router http.Handler, guarded bool, visit func(route string, guarded bool, serve http.Handler)) {
	_ = router.(*mux.Router).Walk(func(route *mux.Route, _ *mux.Router, _ []*mux.Route) error {
		if g, ok := route.GetHandler().(guard); ok {
			walk(g.routes, true, visit)
			return nil
		}
		path, _ := route.GetPathTemplate() // every route has a path
		for method, serve := range route.GetHandler().(methods) {
			visit(method+" "+strings.Replace(path, ":.+}", "}", 1), guarded, serve)
		}
		return nil
	})
}
