//go:build integration

package formats

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/test/postgres"
)

func output(t *testing.T, program string, args ...string) []byte {
	var complaints strings.Builder
	command := exec.CommandContext(t.Context(), program, args...)
	command.Stderr = &complaints
	text, err := command.Output()
	require.NoError(t, err, complaints.String())
	return text
}

// dump leaves out comments, and the lines with a random key that only some versions of psql know.
func dump(t *testing.T, database string) []byte {
	text := output(t, "pg_dump", "--no-owner", "--no-privileges", database)
	return regexp.MustCompile(`(?m)^(--.*|\\(un)?restrict .*|)\n`).ReplaceAll(text, nil)
}

// load returns the set's folders without the embedded store, and a database with its dump.
func (s set) load(t *testing.T) (dir, database string) {
	dir, database = s.unpack(t), postgres.Database(t)
	require.NoError(t, os.RemoveAll(filepath.Join(dir, "data", "metadata")))
	output(t, "psql", "--no-psqlrc", "--single-transaction", "--set", "ON_ERROR_STOP=1", "--file", s.path(dumpFile), database)
	return dir, database
}

func TestDumpOpensWholeAndFinishesItsWork(t *testing.T) {
	inEachSet(t, func(t *testing.T, s set) {
		dir, database := s.load(t)
		s.requireServed(t, dir, database)
	})
}

func TestNewerDatabaseIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	dir, database := newest(t).load(t)
	_, err := postgres.Connect(t, database).Exec(t.Context(), raiseFormat)
	require.NoError(t, err)
	before := dump(t, database)
	options := newest(t).options(t, dir, unreached(t))
	options.Settings.DatabaseURL = config.NewSecret(database)
	_, err = server.Start(t.Context(), options)
	require.ErrorContains(t, err, "format 999")
	require.Equal(t, string(before), string(dump(t, database)))
}
