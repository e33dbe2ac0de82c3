//go:build integration

package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/harness"
)

func TestWorkloadsOnSeparateRolesRunToTheirFigures(t *testing.T) {
	dir := t.TempDir()
	binary, err := harness.Build(t.Context(), dir)
	require.NoError(t, err)
	var out strings.Builder
	require.NoError(t, run(t.Context(), []string{"-binary", binary, "-dir", dir, "-workloads", "rate,scale,bandwidth", "-roles",
		"-limit", "1MB", "-limit-window", "200ms", "-count", "20", "-scale-backlog", "40", "-runs", "1"}, &out))
	require.Regexp(t, `median +roles +\d+ `, out.String())
	require.Regexp(t, `median +1 +[\d.]+ +\d+% +[\d.]+\n +median +3 +[\d.]+ +\d+% +[\d.]+\n +Three processors are [\d.]+ times`, out.String())
	require.Regexp(t, `32 KiB +1\.00 .*%\n +32 KiB +0\.50 .*%\n +4\.0 MiB +1\.00 .*%\n +4\.0 MiB +0\.50 .*%\n`, out.String())
}
