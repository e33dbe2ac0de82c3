package main

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/bucket"
)

// scratchIn makes the demo keep its temporary files in a new folder under parent, and returns a
// check that it left none.
func scratchIn(t *testing.T, parent string) (requireClean func()) {
	folder := filepath.Join(parent, "tmp")
	require.NoError(t, os.Mkdir(folder, 0o700))
	t.Setenv("TMPDIR", folder)
	return func() {
		left, err := os.ReadDir(folder)
		require.NoError(t, err)
		require.Empty(t, left)
	}
}

func TestDemoReplicatesAFolderWhateverTheUsersSettings(t *testing.T) {
	folder := t.TempDir()
	require.NoError(t, os.Mkdir(filepath.Join(folder, "sub"), 0o700))
	for name, size := range map[string]int{"empty": 0, "sub/a b+%2F": 100, "red\x1b[31m": 10, "in parts": 16<<20 + 1, "afterbeat.yaml": 50} {
		require.NoError(t, os.WriteFile(filepath.Join(folder, name), bucket.Random(size).Body, 0o600))
	}
	require.NoError(t, os.Symlink("empty", filepath.Join(folder, "link")))
	require.NoError(t, syscall.Mkfifo(filepath.Join(folder, "pipe"), 0o600))
	t.Chdir(folder)
	requireClean := scratchIn(t, folder)
	for _, variable := range []string{
		"AFTERBEAT_LISTEN", "AFTERBEAT_KAFKA_BROKERS", "AFTERBEAT_ADMIN_URL", "AFTERBEAT_DATA_DIR", "AWS_ENDPOINT_URL", "AWS_PROFILE", "AWS_SESSION_TOKEN",
	} {
		t.Setenv(variable, "not valid")
	}

	stdout, stderr := begin(t, "demo", ".").exits(t, exitDone)

	require.Empty(t, stderr)
	require.Contains(t, stdout, "skipped link: a symbolic link")
	require.Contains(t, stdout, "skipped pipe: not a regular file")
	require.Regexp(t, `(?s)5 replicas \(16 MiB\) PENDING.*: PENDING\n.*: COMPLETED, as version \w+ at the site.*"status":"COMPLETED".*matches for 5 of 5 files`, stdout)
	requireClean()
	require.NoDirExists(t, "not valid")
}

func TestDemoNeedsNoFolder(t *testing.T) {
	requireClean := scratchIn(t, t.TempDir())
	stdout, _ := begin(t, "demo").exits(t, exitDone)
	require.Contains(t, stdout, "SHA-256 matches")
	require.NotContains(t, stdout, "skipped")
	require.Contains(t, stdout, "afterbeat up")
	requireClean()
}

func TestDemoCleansUpWhenItIsInterruptedOrFindsNothing(t *testing.T) {
	folder := t.TempDir()
	requireClean := scratchIn(t, t.TempDir())
	_, stderr := begin(t, "demo", folder).exits(t, exitFailed)
	require.Contains(t, stderr, "there is no file to upload")
	requireClean()

	// A sparse file, far too large to be done with before the interrupt.
	path := filepath.Join(folder, "large")
	require.NoError(t, os.WriteFile(path, nil, 0o600))
	require.NoError(t, os.Truncate(path, 8<<30))
	demo := begin(t, "demo", folder)
	demo.stdout.await(t, "Uploading")
	demo.interrupt()
	_, stderr = demo.exits(t, exitFailed)
	require.Equal(t, "afterbeat: interrupted\n", stderr)
	requireClean()
}
