package node

import (
	"net/http"
	"slices"

	wire "github.com/afterbeat/afterbeat/internal/backend/node"
)

// Routes returns "METHOD PATH" for all that the handler serves.
func Routes() (routes []string) {
	for op := range NewHandler(Options{Location: struct{ Location }{}}).routes {
		routes = append(routes, http.MethodPost+" "+wire.Prefix+string(op))
	}
	slices.Sort(routes)
	return routes
}
