package reconcile

import (
	"context"
	"iter"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/schemas"
)

func TestListingsThatKeepFailingEndWithinThirtySecondsInAll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		requests := 0
		down := func(context.Context, string) iter.Seq2[[]string, error] {
			return func(yield func([]string, error) bool) {
				requests++
				yield(nil, schemas.Errorf(schemas.Unavailable, "SlowDown", "later"))
			}
		}
		began, s := time.Now(), &survey{tour: &tour{}}
		for _, s.at.Name = range []string{"a", "b", "c"} {
			for _, err := range list(t.Context(), s, down, "", func(item string) string { return item }) {
				require.ErrorIs(t, err, blobs.ErrUnavailable)
				require.ErrorContains(t, err, "SlowDown")
				s.failed = append(s.failed, s.at.Name)
			}
		}
		require.Equal(t, []string{"a", "b", "c"}, s.failed)
		require.Greater(t, requests, 3)
		require.Less(t, time.Since(began), 30*time.Second)
	})
}
