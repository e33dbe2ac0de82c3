package health

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestBreakerOpensOnARunOfOneKindAndEndsWatchedRequests(t *testing.T) {
	var b Breaker
	watched, release := b.Watch(t.Context(), Write)
	defer release()
	denied := errors.New("denied")
	for i := range tripAt + 1 {
		_, cause := b.Open()
		require.Equal(t, i == tripAt, cause != nil && watched.Err() != nil)
		b.Observe(Read, nil, time.Unix(int64(i), 0))
		b.Observe(Write, denied, time.Unix(int64(i), 0))
	}
	since, cause := b.Open()
	require.Equal(t, time.Unix(tripAt-1, 0), since)
	require.Equal(t, denied, cause)
	require.False(t, b.Proven())
	require.NoError(t, b.Bars(Read))

	b.Observe(Write, nil, time.Now())
	since, _ = b.Open()
	require.Zero(t, since)
	require.True(t, b.Proven())
}
