package s3

import "slices"

// Routes returns "METHOD PATH[?SELECTOR]" for each operation, addressed by path. A copy has the route of the
// write that it replaces, since a header selects it.
func Routes() (routes []string) {
	table := newOperations()
	for path, offered := range map[string][]operation{"/": table.service, "/{bucket}": table.bucket, "/{bucket}/{key}": table.object} {
		for _, op := range offered {
			route := op.method + " " + path
			if op.selector != "" {
				route += "?" + op.selector
			}
			routes = append(routes, route)
		}
	}
	slices.Sort(routes)
	return slices.Compact(routes)
}
