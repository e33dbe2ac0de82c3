//go:build integration

package bandwidth

import (
	"context"
	"crypto/rand"
	"io"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/internal/stats"
)

// counted counts the turns that Redis grants. It waits as long as Redis takes, on a busy machine too.
type counted struct {
	Ledger
	grants *atomic.Int64
}

func (c counted) Book(ctx context.Context, site string, length, slack time.Duration) (time.Duration, error) {
	wait, err := c.Ledger.Book(context.WithoutCancel(ctx), site, length, slack)
	if err == nil {
		c.grants.Add(1)
	}
	return wait, err
}

func TestTwoGatewaysDrawOnOneBudgetInRedis(t *testing.T) {
	url, prefix := os.Getenv("AFTERBEAT_TEST_REDIS_URL"), rand.Text()+"-"
	options, err := redis.ParseURL(url)
	require.NoError(t, err, "AFTERBEAT_TEST_REDIS_URL is not set: run make test-integration")
	client := redis.NewClient(options)
	defer client.Close()
	began, err := client.Time(t.Context()).Result()
	require.NoError(t, err)

	const turnsEach = 10
	var grants atomic.Int64
	var gateways errgroup.Group
	for range 2 {
		shared, err := stats.NewRedis(url, prefix, zerolog.Nop())
		require.NoError(t, err)
		defer shared.Close()
		gateways.Go(func() error {
			body := New(counted{shared, &grants}, running(2)).Reader(t.Context(), "site", func() int64 { return megabyte }, io.NopCloser(blank{}))
			defer body.Close()
			_, err := io.CopyN(io.Discard, body, turnsEach*worth(megabyte))
			return err
		})
	}
	require.NoError(t, gateways.Wait())
	require.EqualValues(t, 2*turnsEach, grants.Load(), "every byte needs a grant")

	// However slow the machine, turns that do not overlap cannot be had sooner than this.
	ended, err := client.Time(t.Context()).Result()
	require.NoError(t, err)
	require.LessOrEqual(t, grants.Load(), int64((ended.Sub(began)+slack)/turn)+2)

	keys, err := client.Keys(t.Context(), prefix+"*").Result()
	require.NoError(t, err)
	require.Len(t, keys, 1)
	require.Positive(t, client.TTL(t.Context(), keys[0]).Val())
}
