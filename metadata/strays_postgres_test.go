//go:build integration

package metadata

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// A commit takes its names in the order of its writes. Whoever waited for one of them while holding another would deadlock with it.
func TestHoldAndDoomWaitForNoCommitThatIsTakingAName(t *testing.T) {
	f := newFixture(t)
	// A wait for the row then ends in an error.
	impatient := (f.db + "&lock_timeout=5s").open(t, f.time)
	free, taken := f.reserved("a").Stray(), f.reserved("a").Stray()
	commit := f.connect()
	run(t, commit, fmt.Sprintf(`BEGIN; DELETE FROM strays WHERE key = '%s'`, taken.Key))

	lost, err := impatient.Hold(t.Context(), []Stray{free, taken}, f.Now().Add(time.Hour))
	require.NoError(t, err)
	require.Equal(t, []Stray{taken}, lost)

	f.advance(2 * time.Hour)
	doomed, err := impatient.Doom(t.Context(), "a", 10)
	require.NoError(t, err)
	require.Equal(t, []Stray{free}, doomed)

	run(t, commit, "ROLLBACK")
	require.Equal(t, []Stray{taken}, f.doomed("a"), "what was passed over comes again")
}
