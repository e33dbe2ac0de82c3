package main

import (
	"context"
	"encoding/json"
	"strings"
	"testing"
	"unicode"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/test/transcript"
)

// stream is an output that can be read while it is written.
type stream struct{ transcript.Transcript }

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

// decoded waits for the exit code, and decodes the one document that was printed.
func decoded[T any](t *testing.T, i *invocation, code int) (result T) {
	t.Helper()
	stdout, _ := i.exits(t, code)
	require.NoError(t, json.Unmarshal([]byte(stdout), &result), stdout)
	return result
}

// jsonOf runs an operator's command with --json.
func jsonOf[T any](t *testing.T, s *servertest.Server, code int, args ...string) T {
	t.Helper()
	return decoded[T](t, on(t, s, append(args, "--json")...), code)
}

// requireWrongUsage runs each command line where no server is, and requires that it names its cause.
func requireWrongUsage(t *testing.T, causes map[string]string) {
	t.Helper()
	t.Chdir(t.TempDir())
	for line, cause := range causes {
		stdout, stderr := begin(t, strings.Fields(line)...).exits(t, exitUsage)
		require.Empty(t, stdout, line)
		require.Contains(t, stderr, cause, line)
	}
	require.NoDirExists(t, "afterbeat-data")
}
