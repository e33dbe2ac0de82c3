package datadir

import (
	"bufio"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/config"
)

const holdVariable = "DATADIR_TEST_HOLD"

// TestMain lets the test binary stand in for a server, which holds a folder until its input ends.
func TestMain(m *testing.M) {
	path := os.Getenv(holdVariable)
	if path == "" {
		os.Exit(m.Run())
	}
	d, err := Open(path)
	if err == nil {
		err = d.Announce(Addresses{S3: "127.0.0.1:1", Admin: "127.0.0.1:2"}, config.Credentials{AdminToken: config.NewSecret("token")})
	}
	fmt.Println(err)
	if err == nil {
		_, _ = io.Copy(io.Discard, os.Stdin)
		_ = d.Close()
	}
}

func open(t *testing.T, path string) *Dir {
	t.Helper()
	d, err := Open(path)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, d.Close()) })
	return d
}

func requireMode(t *testing.T, want fs.FileMode, path string) {
	t.Helper()
	info, err := os.Stat(path)
	require.NoError(t, err)
	require.Equal(t, want, info.Mode().Perm(), path)
}

func TestNewFolderIsPrivateAndOpensAgain(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "data")
	d := open(t, path)
	for _, folder := range []string{path, filepath.Dir(d.MetadataPath()), d.BlobsPath(), d.BrokerPath()} {
		requireMode(t, 0o700, folder)
	}
	marker, err := os.ReadFile(filepath.Join(path, "format.json"))
	require.NoError(t, err)
	require.JSONEq(t, `{"version": 1}`, string(marker))

	require.NoError(t, d.Close())
	require.NoError(t, os.Remove(d.BrokerPath()))
	require.DirExists(t, open(t, path).BrokerPath())
}

func TestFolderThatIsNotOursToUseIsRefusedUntouched(t *testing.T) {
	for _, c := range []struct{ file, content, cause string }{
		{"format.json", `{"version": 2}`, "format version 2, and this Afterbeat reads version 1"},
		{"format.json", `{"vers`, "damaged"},
		{"format.json", `{}`, "damaged"},
		{"env.sh", "someone else's", "holds env.sh but no format.json"},
	} {
		path := t.TempDir()
		file := filepath.Join(path, c.file)
		require.NoError(t, os.WriteFile(file, []byte(c.content), 0o600))

		_, err := Open(path)
		require.ErrorContains(t, err, c.cause)
		require.ErrorContains(t, err, path)

		entries, err := os.ReadDir(path)
		require.NoError(t, err)
		require.Len(t, entries, 1)
		content, err := os.ReadFile(file)
		require.NoError(t, err)
		require.Equal(t, c.content, string(content))
	}
}

func TestFileInPlaceOfTheFolderIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, nil, 0o600))
	_, err := Open(path)
	require.ErrorContains(t, err, "not a directory")
}

func TestFirstStartThatCrashedCanBeRepeated(t *testing.T) {
	path := t.TempDir()
	for _, name := range []string{"lock", "format.json.tmp", "credentials.json.tmp"} {
		require.NoError(t, os.WriteFile(filepath.Join(path, name), []byte("half"), 0o644))
	}
	_, err := open(t, path).Credentials(config.Credentials{})
	require.NoError(t, err)
	requireMode(t, 0o600, filepath.Join(path, "credentials.json"))
	require.NoFileExists(t, filepath.Join(path, "credentials.json.tmp"))
}

func TestHolderIsNamedWhileAliveAndForgottenOnceKilled(t *testing.T) {
	path := t.TempDir()
	self, err := os.Executable()
	require.NoError(t, err)
	server := exec.Command(self)
	server.Env = append(os.Environ(), holdVariable+"="+path)
	stdin, err := server.StdinPipe()
	require.NoError(t, err)
	defer stdin.Close()
	stdout, err := server.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, server.Start())
	ready, err := bufio.NewReader(stdout).ReadString('\n')
	require.NoError(t, err)
	require.Equal(t, "<nil>\n", ready)

	_, err = Open(path)
	require.ErrorAs(t, err, new(*InUseError))
	require.ErrorContains(t, err, fmt.Sprintf("%q is in use by another Afterbeat (pid %d)", path, server.Process.Pid))
	running, err := Running(path)
	require.NoError(t, err)
	require.Equal(t, Runtime{
		Addresses: Addresses{S3: "127.0.0.1:1", Admin: "127.0.0.1:2"}, PID: server.Process.Pid, AdminToken: config.NewSecret("token"),
	}, running)

	require.NoError(t, server.Process.Kill())
	require.Error(t, server.Wait())

	require.FileExists(t, filepath.Join(path, "runtime.json"))
	_, err = Running(path)
	require.ErrorIs(t, err, ErrNotRunning)
	open(t, path)
	require.NoFileExists(t, filepath.Join(path, "runtime.json"))
}
