package main

import (
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/datadir"
	"github.com/afterbeat/afterbeat/test/bucket"
)

func upArgs(folder string, more ...string) []string {
	return append([]string{
		"up", "--data-dir", folder, "--listen", servertest.FreePort, "--admin-listen", servertest.FreePort, "--kafka-listen", servertest.FreePort,
	}, more...)
}

func writeConfig(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "afterbeat.yaml")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func configOf(t *testing.T, site config.Site) string {
	details := site.Location.S3
	return writeConfig(t, fmt.Sprintf(`locationConstraints:
  %[1]s: {type: aws_s3, details: {awsEndpoint: %q, pathStyle: true, bucketName: %[1]s, credentials: {accessKey: %[3]q, secretKey: %q}}}
replicationEndpoints: [{site: %[1]s, type: aws_s3}]`,
		site.Name, details.Endpoint, details.Credentials.AccessKey.Reveal(), details.Credentials.SecretKey.Reveal()))
}

func TestUpSaysWhereItIsAndWhatToTypeButNoSecret(t *testing.T) {
	site, _ := servertest.Start(t, servertest.Options(t)).Site(t, "backup")
	folder := filepath.Join(t.TempDir(), "my data")
	t.Setenv("AFTERBEAT_LOG_LEVL", "debug")
	t.Setenv("AFTERBEAT_ACCESS_KEY", "the-access-key")
	t.Setenv("AFTERBEAT_SECRET_KEY", "the-secret-key")
	up := begin(t, upArgs(folder, "--config", configOf(t, site))...)
	up.stdout.await(t, "afterbeat wait --data-dir '"+folder+"'")
	running, err := datadir.Running(folder)
	require.NoError(t, err)

	_, stderr := begin(t, upArgs(folder)...).exits(t, exitFailed)
	require.Contains(t, stderr, "is in use by another Afterbeat")

	up.interrupt()
	stdout, stderr := up.exits(t, exitDone)
	for _, text := range []string{running.S3URL(), running.AdminURL(), running.Kafka, site.Location.S3.Endpoint, "/env.sh'", `"StorageClass":"backup"`} {
		require.Contains(t, stdout, text)
	}
	require.Contains(t, stderr, "did you mean AFTERBEAT_LOG_LEVEL?")
	for _, secret := range []string{"the-access-key", "the-secret-key", running.AdminToken.Reveal(), site.Location.S3.Credentials.SecretKey.Reveal()} {
		require.NotContains(t, stdout+stderr, secret)
	}
	_, err = datadir.Running(folder)
	require.ErrorIs(t, err, datadir.ErrNotRunning)
}

func TestUpWithoutASiteShowsAValidConfigAndWarnsOfWorkStillOwed(t *testing.T) {
	pair := servertest.StartPair(t)
	on(t, pair.Source, "pause", "backup").exits(t, exitDone)
	pair.Photos.Put(t, "cat", bucket.Random(10))
	require.NoError(t, pair.Source.Close())

	up := begin(t, upArgs(pair.Source.Dir.Path())...)
	up.stderr.await(t, `"site":"backup","pending":1`)
	stdout, _ := on(t, pair.Source, "status").exits(t, exitDone)
	require.Contains(t, stdout, "Site backup is no longer configured")
	up.interrupt()
	stdout, _ = up.exits(t, exitDone)

	_, shown, _ := strings.Cut(stdout, "start again:")
	shown, _, _ = strings.Cut(shown, "Next,")
	file, err := config.Load(writeConfig(t, shown), func(string) (string, bool) { return "set", true })
	require.NoError(t, err)
	require.Len(t, file.Sites, 1)
	require.Equal(t, "backup", file.Sites[0].Name)
}

func TestFirstSignalDrainsAndSecondExitsAtOnce(t *testing.T) {
	folder := t.TempDir()
	var stdout, stderr stream
	program := exec.CommandContext(t.Context(), os.Args[0], upArgs(folder, "--admin-token", "token")...)
	program.Env, program.Stdout, program.Stderr = append(os.Environ(), asProgram+"=1"), &stdout, &stderr
	require.NoError(t, program.Start())
	stdout.await(t, "Afterbeat is up")
	running, err := datadir.Running(folder)
	require.NoError(t, err)

	// The server asks for the body, so this request is in flight, and stays so.
	conn, err := net.Dial("tcp", running.Admin)
	require.NoError(t, err)
	defer conn.Close()
	_, err = io.WriteString(conn, "POST /api/v1/failures/retry HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer token\r\n"+
		"Expect: 100-continue\r\nContent-Length: 2\r\n\r\n")
	require.NoError(t, err)
	_, err = conn.Read(make([]byte, 1))
	require.NoError(t, err)

	require.NoError(t, program.Process.Signal(syscall.SIGTERM))
	stderr.await(t, "stopping once")
	require.NoError(t, program.Process.Signal(syscall.SIGINT))
	require.Error(t, program.Wait())
	require.Equal(t, exitFailed, program.ProcessState.ExitCode())
	require.Contains(t, stderr.String(), "stopped at once by a second signal")
}
