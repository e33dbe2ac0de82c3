//go:build integration

package server_test

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/postgres"
)

func TestGatewaysShareAndScrubOneMountpathButNotSeveral(t *testing.T) {
	options, dir := twoDisks(t)
	options.Role, options.Settings.DatabaseURL = config.RoleGateway, config.NewSecret(postgres.URL(t))
	other := options
	other.Settings.DataDir = t.TempDir()
	first, second := servertest.Start(t, options), servertest.Start(t, other)
	photos := first.Bucket("photos")
	photos.Create(t)
	written := photos.Put(t, "k", bucket.Random(100))
	good := func() int {
		paths, _ := filepath.Glob(filepath.Join(dir, "a", "??", "*"))
		return slices.IndexFunc(paths, func(path string) bool {
			content, _ := os.ReadFile(path)
			return bytes.Equal(content, written.Body)
		})
	}
	paths, _ := filepath.Glob(filepath.Join(dir, "a", "??", "*"))
	require.NoError(t, os.Truncate(paths[good()], 1))
	_, err := second.Admin.StartJob(t.Context(), schemas.JobSpec{Kind: schemas.JobScrub})
	require.NoError(t, err)
	servertest.Eventually(t, func(c *assert.CollectT) {
		list, err := first.Admin.Jobs(t.Context())
		require.NoError(c, err)
		require.True(c, slices.ContainsFunc(list.Jobs, func(job schemas.Job) bool { return job.Kind == schemas.JobScrub && job.Progress.Moved.Count == 1 }))
	})
	require.GreaterOrEqual(t, good(), 0)

	attach := schemas.MountpathRequest{Action: schemas.MountpathAttach, Path: t.TempDir()}
	_, err = first.Admin.ChangeMountpath(t.Context(), "a", attach)
	require.ErrorContains(t, err, "served by one process only")
	require.NoError(t, second.Close())
	_, err = first.Admin.ChangeMountpath(t.Context(), "a", attach)
	require.NoError(t, err)
	_, err = server.Start(t.Context(), other)
	require.ErrorAs(t, err, new(*config.Error))
	require.ErrorContains(t, err, "another process serves it")
}
