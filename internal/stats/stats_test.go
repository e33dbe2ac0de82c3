package stats

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

const patience = time.Minute

// clock is whole seconds that a test moves.
type clock struct{ atomic.Int64 }

func newClock() *clock {
	c := &clock{}
	c.Store(time.Now().Unix())
	return c
}

func (c *clock) now() time.Time { return time.Unix(c.Load(), 0) }

func requireFigures(t *testing.T, live Live, throughput schemas.Throughput, transfers ...schemas.Transfer) {
	t.Helper()
	require.EventuallyWithT(t, func(c *assert.CollectT) {
		haveThroughput, haveTransfers := live.Figures(t.Context(), "site")
		assert.Equal(c, throughput, haveThroughput)
		assert.Equal(c, transfers, haveTransfers)
	}, patience, 10*time.Millisecond)
}

// checkLive holds two gateways' views to the contract. They may be the same.
func checkLive(t *testing.T, clock *clock, a, b Live) {
	a.Sent("site", schemas.Amount{Count: 10, Bytes: 100})
	b.Sent("site", schemas.Amount{Count: 20, Bytes: 200})
	b.Sent("other", schemas.Amount{Count: 1})
	clock.Add(window)
	requireFigures(t, a, schemas.Throughput{Objects: 3, Bytes: 30})
	clock.Add(1)
	requireFigures(t, a, schemas.Throughput{})

	transfer := schemas.Transfer{Bucket: "photos", Key: "big", VersionID: "v", Size: 100}
	a.Begin("site", "upload", transfer)
	b.Advance("site", "upload", 30)
	transfer.Sent = 30
	requireFigures(t, a, schemas.Throughput{}, transfer)
	b.Advance("site", "upload", 90)
	transfer.Sent = 100
	requireFigures(t, a, schemas.Throughput{}, transfer)
	a.End("site", "upload")
	requireFigures(t, b, schemas.Throughput{})

	resumed := b.Resumed(t.Context())
	require.Eventually(t, func() bool {
		a.Resume("site")
		return len(resumed) > 0
	}, patience, 10*time.Millisecond)
	require.Equal(t, "site", <-resumed)
}

func TestMemoryKeepsTheFigures(t *testing.T) {
	clock, live := newClock(), NewMemory()
	live.now = clock.now
	checkLive(t, clock, live, live)

	live.Begin("site", "forgotten", schemas.Transfer{})
	clock.Add(int64(transferLife/time.Second) + 1)
	requireFigures(t, live, schemas.Throughput{})
}

func startRedis(t *testing.T, url, prefix string, clock *clock) *Redis {
	live, err := NewRedis(url, prefix, zerolog.Nop())
	require.NoError(t, err)
	live.local.now = clock.now
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { live.Run(ctx) })
	t.Cleanup(func() {
		stop()
		running.Wait()
		require.NoError(t, live.Close())
	})
	return live
}

func TestProcessKeepsItsOwnFiguresWhileRedisIsSilent(t *testing.T) {
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer silent.Close()
	clock := newClock()
	live := startRedis(t, "redis://"+silent.Addr().String(), "test-", clock)
	require.Error(t, live.Ping(t.Context()))
	checkLive(t, clock, live, live)
}

func TestSilentRedisIsWaitedForOnlyOnceWhenTurnsAreBooked(t *testing.T) {
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer silent.Close()
	live, err := NewRedis("redis://"+silent.Addr().String(), "test-", zerolog.Nop())
	require.NoError(t, err)
	defer live.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	_, err = live.Book(ctx, "site", time.Second, 0)
	require.Error(t, err)
	_, err = live.Book(t.Context(), "site", time.Second, 0)
	require.ErrorIs(t, err, errRedisDown)
}

func TestBadURLIsRefusedWithoutItsPassword(t *testing.T) {
	_, err := NewRedis("redis://:hunter2@127.0.0.1:port", "", zerolog.Nop())
	require.ErrorIs(t, err, ErrRedisURL)
}
