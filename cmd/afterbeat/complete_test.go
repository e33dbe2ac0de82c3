package main

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/schemas"
)

// completions returns what a shell is offered for the last of the words.
func completions(t *testing.T, words ...string) []string {
	t.Helper()
	stdout, stderr := begin(t, append([]string{cobra.ShellCompNoDescRequestCmd}, words...)...).exits(t, exitDone)
	// Cobra ends each stream with a line about its directive.
	require.Equal(t, 1, strings.Count(stderr, "\n"), stderr)
	require.Contains(t, stderr, "NoFileComp")
	lines := strings.Fields(stdout)
	return lines[:len(lines)-1]
}

func offered(t *testing.T, s *servertest.Server, words ...string) []string {
	t.Helper()
	at := len(words) - 1
	if strings.HasPrefix(words[at-1], "--") {
		at--
	}
	return completions(t, slices.Insert(words, at, "--data-dir", s.Dir.Path())...)
}

func TestShellIsOfferedTheServersSitesAndJobs(t *testing.T) {
	t.Parallel()
	pair := startUnfilled(t, "cat")
	for _, line := range []string{"pause ", "resume b", "limit ", "verify s3://photos --site ", "held release --site ba", "wait --site "} {
		require.Equal(t, []string{"backup"}, offered(t, pair.Source, strings.Split(line, " ")...), line)
	}
	require.Empty(t, offered(t, pair.Source, "pause", "x"))
	require.Empty(t, offered(t, pair.Source, "pause", "backup", ""))

	on(t, pair.Source, "pause", "backup").exits(t, exitDone)
	id := jsonOf[schemas.Job](t, pair.Source, exitDone, photosJob("backfill", "--detach")...).ID
	require.Equal(t, []string{id}, offered(t, pair.Source, "job", "abort", ""))
	require.Empty(t, offered(t, pair.Source, "job", "resume", ""))
	on(t, pair.Source, "job", "abort", id).exits(t, exitDone)
	require.Equal(t, []string{id}, offered(t, pair.Source, "job", "resume", ""))
	require.Equal(t, []string{id}, offered(t, pair.Source, "job", "show", id[:1]))
}

func TestCompletionIsSilentWithoutAServerOrWithOneThatHangs(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("AFTERBEAT_LOG_LEVL", "debug")
	require.Empty(t, completions(t, "pause", ""))
	require.Empty(t, completions(t, "job", "show", ""))
	require.Equal(t, []string{"off", "default"}, completions(t, "limit", "backup", ""))
	require.NoDirExists(t, "afterbeat-data")

	hung := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }))
	defer hung.Close()
	require.Empty(t, completions(t, "pause", "--admin-url", hung.URL, "--admin-token", "token", ""))
}
