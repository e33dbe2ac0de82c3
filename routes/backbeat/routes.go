package backbeat

import (
	"slices"

	"github.com/afterbeat/afterbeat/schemas"
)

// Routes returns "METHOD PATH[?operation=NAME]" for all that the handler serves.
func Routes() (routes []string) {
	for r := range NewHandler(Options{}).(*handler).routes {
		example := newRequest(r.method, r.resource, r.operation, schemas.Target{Bucket: "{bucket}", Key: "{key}"})
		example.blob.Blob = "{blob}"
		route := r.method + " " + example.path()
		if r.operation != "" {
			route += "?operation=" + r.operation
		}
		routes = append(routes, route)
	}
	slices.Sort(routes)
	return routes
}
