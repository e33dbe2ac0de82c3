//go:build breakage

package sim

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// Each breakage is compiled in through an overlay, so the checkout stays as it is.
func TestEachBrokenRuleIsCaught(t *testing.T) {
	finding := regexp.MustCompile(`seed \d+: \[([^]]+)\].*`)
	for _, b := range breakages() {
		t.Run(b.name, func(t *testing.T) {
			path, text := b.apply(t)
			broken, overlay := filepath.Join(t.TempDir(), "broken.go"), filepath.Join(t.TempDir(), "overlay.json")
			replacement, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{path: broken}})
			require.NoError(t, err)
			require.NoError(t, os.WriteFile(broken, []byte(text), 0o600))
			require.NoError(t, os.WriteFile(overlay, replacement, 0o600))

			output, err := exec.CommandContext(t.Context(), "go", "test", "-overlay", overlay, "-vet=off", "-count=1", "-timeout=0",
				"-run=TestSeeds", ".", "-sim.seeds=1000", "-sim.failures=1").CombinedOutput()
			require.Error(t, err, "no seed has caught it")
			found := finding.FindAllStringSubmatch(string(output), -1)
			at := slices.IndexFunc(found, func(match []string) bool { return slices.Contains(b.caughtBy, promise(match[1])) })
			require.GreaterOrEqual(t, at, 0, "it failed, but by none of %q:\n%s", b.caughtBy, output)
			t.Log(found[at][0])
		})
	}
}
