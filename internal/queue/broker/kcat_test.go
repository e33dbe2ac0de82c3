//go:build integration

package broker

import (
	"context"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestKcatReadsAloneAndAsAGroup(t *testing.T) {
	b, _ := startIn(t, t.TempDir(), defaultLimits())
	write(t, b, 2)
	kcat := func(args ...string) string {
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		output, err := exec.CommandContext(ctx, "kcat", append([]string{"-b", b.Addr(), "-e", "-q"}, args...)...).CombinedOutput()
		require.NoError(t, err, "%s", output)
		return string(output)
	}
	want := value(0) + "\n" + value(1) + "\n"
	require.Equal(t, want, kcat("-C", "-t", topic))

	asGroup := []string{"-X", "auto.offset.reset=earliest", "-G", "readers", topic}
	require.Equal(t, want, kcat(asGroup...))
	write(t, b, 1)
	require.Equal(t, value(0)+"\n", kcat(asGroup...), "the group did not resume at its commit")
}
