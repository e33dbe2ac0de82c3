package servertest

import (
	"testing"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/placement"
)

// AddPool gives a config a pool, and a new folder for each of its members.
func AddPool(t testing.TB, options *server.Options, pool placement.Config) {
	options.Config.Pools = append(options.Config.Pools, pool)
	for _, member := range pool.Members {
		options.Config.Locations = append(options.Config.Locations,
			config.Location{Name: member.Location, Type: config.TypeFile, File: config.FileDetails{Path: t.TempDir()}})
	}
}
