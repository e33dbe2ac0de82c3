//go:build integration

package pools

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/postgres"
)

func TestDefaultPoolMovesFromOneMachineToSharedStorage(t *testing.T) {
	t.Parallel()
	const settings = "dontCleanupTime: 0s"
	database, shared := "AFTERBEAT_DATABASE_URL="+postgres.URL(t), ceph(t)
	r := &rig{t: t, pool: "default"}
	r.up("", database)
	r.gateway().Create(t)
	r.seed("key-", 10)
	r.put("empty", 0)
	r.put("large", mib)
	r.putInParts("parts")

	r.reconfigure(settings, shared)
	r.requireServed()
	require.Contains(t, r.awaitRebalance().Progress.Note, "local is safe to remove")
	require.True(t, r.statusOf(t, "local").SafeToRemove)
	r.census(t).requireFactor(t, 1)

	require.NoError(t, r.server.Stop())
	require.NoError(t, os.RemoveAll(r.server.DataDir()))
	r.up(configOf(r.pool, settings, r.locations), database)
	r.requireServed()
	r.put("later", small)
	r.delete("large")
	r.awaitFactor(1)
}
