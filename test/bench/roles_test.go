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
	require.NoError(t, run(t.Context(), []string{"-binary", binary, "-dir", dir, "-workloads", "rate,scale", "-roles", "-count", "20", "-scale-backlog", "40", "-runs", "1"}, &out))
	require.Regexp(t, `median +roles +\d+ `, out.String())
	require.Regexp(t, `median +1 +[\d.]+ +\d+% +[\d.]+\n +median +3 +[\d.]+ +\d+% +[\d.]+\n +Three processors are [\d.]+ times`, out.String())
}
