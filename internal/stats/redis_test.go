//go:build integration

package stats

import (
	"crypto/rand"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestGatewaysShareTheirFiguresThroughRedisAndSurviveItsFlush(t *testing.T) {
	url := os.Getenv("AFTERBEAT_TEST_REDIS_URL")
	require.NotEmpty(t, url, "AFTERBEAT_TEST_REDIS_URL is not set: run make test-integration")
	clock, prefix := newClock(), rand.Text()+"-"
	a, b := startRedis(t, url, prefix, clock), startRedis(t, url, prefix, clock)
	require.NoError(t, a.Ping(t.Context()))
	checkLive(t, clock, a, b)

	keys, err := a.client.Keys(t.Context(), prefix+"*").Result()
	require.NoError(t, err)
	require.NotEmpty(t, keys)
	for _, key := range keys {
		require.Positive(t, a.client.TTL(t.Context(), key).Val(), "%s never expires", key)
	}
	require.NoError(t, a.client.Del(t.Context(), keys...).Err())
	checkLive(t, clock, b, a)
}
