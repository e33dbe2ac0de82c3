//go:build integration

package main

import (
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/test/postgres"
)

func TestOlderDumpHarmsNoSiteAndCatchesUpFromIt(t *testing.T) {
	t.Parallel()
	first, second, dump := postgres.Database(t), postgres.Database(t), filepath.Join(t.TempDir(), "afterbeat.dump")
	run := func(program string, args ...string) {
		output, err := exec.CommandContext(t.Context(), program, args...).CombinedOutput()
		require.NoError(t, err, "%s", output)
	}
	requireOlderBackupCatchesUp(t, backupSteps{
		database: first,
		backUp:   func(*servertest.Server) { run("pg_dump", "--format=custom", "--file", dump, first) },
		restore: func(string) string {
			run("pg_restore", "--single-transaction", "--no-owner", "--dbname", second, dump)
			begin(t, "backup", "restore", "--database-url", second).exits(t, exitDone)
			return second
		},
	})
}
