package main

import (
	"context"
	"encoding/json"
	"os"
	"strings"
	"sync"
	"testing"
	"unicode"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
)

// asProgram makes the test binary the program itself, for the tests that send signals.
const asProgram = "TEST_RUN_MAIN"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
	}
	for _, entry := range os.Environ() {
		if variable, _, _ := strings.Cut(entry, "="); strings.HasPrefix(variable, "AFTERBEAT_") && !strings.HasPrefix(variable, "AFTERBEAT_TEST_") {
			_ = os.Unsetenv(variable)
		}
	}
	os.Exit(m.Run())
}

// stream is an output that can be read while it is written.
type stream struct {
	mu   sync.Mutex
	text strings.Builder
}

func (s *stream) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(p)
}

func (s *stream) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

func (s *stream) await(t *testing.T, text string) {
	t.Helper()
	servertest.Eventually(t, func(c *assert.CollectT) { require.Contains(c, s.String(), text) })
}

// invocation is a command line that has been started.
type invocation struct {
	stdout, stderr stream
	interrupt      func()
	ended          chan struct{}
	code           int
}

func begin(t *testing.T, args ...string) *invocation {
	ctx, cancel := context.WithCancel(t.Context())
	i := &invocation{interrupt: cancel, ended: make(chan struct{})}
	go func() {
		defer close(i.ended)
		i.code = run(ctx, "afterbeat", args, &i.stdout, &i.stderr)
	}()
	t.Cleanup(func() { <-i.ended })
	return i
}

// exits waits for the exit code, and holds every output to the promise of no control characters.
func (i *invocation) exits(t *testing.T, code int) (stdout, stderr string) {
	t.Helper()
	<-i.ended
	stdout, stderr = i.stdout.String(), i.stderr.String()
	require.Equal(t, code, i.code, "%s\n%s", stdout, stderr)
	require.False(t, strings.ContainsFunc(stdout+stderr, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }), "%q %q", stdout, stderr)
	return stdout, stderr
}

// on begins an operator's command that has to find the server from its folder.
func on(t *testing.T, s *servertest.Server, args ...string) *invocation {
	return begin(t, append(args, "--data-dir", s.Dir.Path())...)
}

// jsonOf runs an operator's command with --json, and decodes the one document that it prints.
func jsonOf[T any](t *testing.T, s *servertest.Server, code int, args ...string) (result T) {
	t.Helper()
	stdout, _ := on(t, s, append(args, "--json")...).exits(t, code)
	require.NoError(t, json.Unmarshal([]byte(stdout), &result), stdout)
	return result
}

func TestWrongUsageExitsTwoAndNamesTheMistakeWithoutAServer(t *testing.T) {
	t.Chdir(t.TempDir())
	for line, cause := range map[string]string{
		"statu":                               "did you mean status?",
		"failed":                              "list, retry",
		"failed zzz":                          "have: list, retry",
		"status --jsn":                        "unknown flag",
		"status backup":                       "too many arguments",
		"pause":                               "pause SITE",
		"wait --timeout 5":                    "a number and a unit",
		"wait --site=":                        "it is empty",
		"failed retry":                        "nothing is selected",
		"failed retry --site= s3://photos":    "it is empty",
		"failed retry --exact s3://photos":    "need a key",
		"failed retry --all --version-id 1":   "need a key",
		"failed list photos/\x1b[2J":          "does not start with s3://",
		"failed list s3:///cat":               "names no bucket",
		"failed list s3://photos/\xff":        "not UTF-8",
		"explain s3://photos/":                "names no key",
		"up --listen 8000":                    "HOST:PORT",
		"up --config absent.yaml":             "cannot read the config file",
		"status --admin-url http://[::1]:999": "AFTERBEAT_ADMIN_TOKEN",
		"gateway":                             "AFTERBEAT_DATABASE_URL: not set",
		"populator --database-url postgres://127.0.0.1:1/d": "AFTERBEAT_KAFKA_BROKERS: not set",
		"processor --kafka-brokers 127.0.0.1:1":             "AFTERBEAT_SERVICE_ACCESS_KEY: not set",
		"processor --database-url postgres://127.0.0.1:1/d": "unknown flag",
		"migrate": "AFTERBEAT_DATABASE_URL: not set",
		"migrate --database-url postgres://127.0.0.1:1/d": "no embedded store to move",
		"demo absent": "cannot read the folder",
	} {
		stdout, stderr := begin(t, strings.Fields(line)...).exits(t, exitUsage)
		require.Empty(t, stdout, line)
		require.Contains(t, stderr, cause, line)
	}
	require.NoDirExists(t, "afterbeat-data")
}

func TestEveryOperatorCommandSaysSoIfNoServerRuns(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, line := range []string{"status", "wait", "failed list", "failed retry --all", "pause a", "resume a", "explain s3://photos/cat"} {
		stdout, stderr := begin(t, strings.Fields(line+" --json")...).exits(t, exitFailed)
		require.Empty(t, stdout)
		require.Contains(t, stderr, "start one with afterbeat up")
	}
}

func TestVersionNamesTheBuild(t *testing.T) {
	stdout, _ := begin(t, "version", "--json").exits(t, exitDone)
	var built version
	require.NoError(t, json.Unmarshal([]byte(stdout), &built))
	require.NotEmpty(t, built.Version)
	stdout, _ = begin(t, "version").exits(t, exitDone)
	require.Contains(t, stdout, "afterbeat "+built.Version)
}
