package bandwidth

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

const megabyte = 1_000_000

func lowest() int64 { return schemas.MinBandwidth }

func TestLimitHoldsFromTheStartForObjectsOfAnySize(t *testing.T) {
	for _, c := range []struct {
		rate, size int64
		workers    int
	}{
		{megabyte, 4 << 10, 64}, {megabyte, 100 << 10, 200}, {megabyte, 1 << 30, 1}, {10 * megabyte, 1 << 20, 200},
		{schemas.MinBandwidth, 1 << 10, 300}, {schemas.MinBandwidth, 1 << 30, 300},
	} {
		synctest.Test(t, func(t *testing.T) {
			load := newLoad(t, c.rate)
			load.add(New(nil, running(1)), c.workers, c.size)
			load.requireRate(t, c.rate)
		})
	}
}

func TestGatewaysShareTheWholeLimitWhicheverIsBusy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shared, load := &ledger{}, newLoad(t, megabyte)
		load.add(New(shared, running(3)), 1, 1<<30)
		load.requireRate(t, megabyte)
		load.add(New(shared, running(3)), 50, 4<<10)
		load.add(New(shared, running(3)), 50, 1<<20)
		load.requireRate(t, megabyte)
		shared.mu.Lock()
		defer shared.mu.Unlock()
		require.Less(t, shared.bookings, 18*21, "the ledger is asked once a turn, not once an object")
	})
}

func TestGatewayKeepsToItsShareWhileTheLedgerIsDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shared, load := &ledger{}, newLoad(t, megabyte)
		shared.down.Store(true)
		load.add(New(shared, running(4)), 8, 1<<30)
		load.requireRate(t, megabyte/4)
		shared.down.Store(false)
		load.requireRate(t, megabyte)
	})
}

func TestChangeOfTheLimitReachesStreamsUnderWayAndThoseThatWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		load := newLoad(t, schemas.MinBandwidth)
		load.add(New(&ledger{}, running(1)), 300, 1<<40)
		time.Sleep(time.Minute)
		require.EqualValues(t, schemas.MinBandwidth/slowestPace, load.open.Load(), "no more begin than can keep a pace")

		for _, rate := range []int64{20 * megabyte, schemas.MinBandwidth, megabyte} {
			load.rate.Store(rate)
			time.Sleep(time.Second)
			load.requireRate(t, rate)
			require.EqualValues(t, 300, load.open.Load())
		}
	})
}

func TestLimitThatIsLiftedOrSetReachesAStreamUnderWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shared, load := &ledger{}, newLoad(t, 0)
		load.add(New(shared, running(1)), 20, 1<<40)
		time.Sleep(100 * time.Millisecond)
		require.Zero(t, shared.bookings)
		load.rate.Store(schemas.MinBandwidth)
		time.Sleep(time.Second)
		load.requireRate(t, schemas.MinBandwidth)

		load.rate.Store(0)
		before := load.sent.Load()
		time.Sleep(200 * time.Millisecond)
		require.Greater(t, load.sent.Load()-before, int64(10*megabyte))
	})
}

func TestSitesDoNotShareALimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limiter := New(nil, running(1))
		newLoad(t, schemas.MinBandwidth).add(limiter, 100, 1<<30)
		time.Sleep(time.Second)
		began := time.Now()
		body := limiter.Reader(t.Context(), "other", lowest, io.NopCloser(strings.NewReader("small")))
		require.NoError(t, iotest.TestReader(body, []byte("small")))
		require.Zero(t, time.Since(began))
	})
}

func TestThrottledBytesArriveUnchanged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limiter, data := New(nil, running(1)), make([]byte, 300<<10)
		_, _ = rand.Read(data)
		newLoad(t, schemas.MinBandwidth).add(limiter, 10, 1<<30)
		for _, source := range []func(io.Reader) io.Reader{iotest.HalfReader, iotest.DataErrReader} {
			body := limiter.Reader(t.Context(), "site", lowest, io.NopCloser(source(bytes.NewReader(data))))
			arrived, err := io.ReadAll(body)
			require.NoError(t, errors.Join(err, body.Close()))
			require.Equal(t, data, arrived)
		}
	})
}

func TestBodyThatFailsIsNotHandedOnWhole(t *testing.T) {
	damaged := errors.New("damaged")
	source := iotest.DataErrReader(io.MultiReader(strings.NewReader("all of it"), iotest.ErrReader(damaged)))
	arrived, err := io.ReadAll(New(nil, running(1)).Reader(t.Context(), "site", lowest, io.NopCloser(source)))
	require.ErrorIs(t, err, damaged)
	require.Empty(t, arrived)
}

func TestStreamsThatEndEarlyLeaveNoSeatTakenAndNoDebt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limiter := New(nil, running(1))
		ctx, cancel := context.WithCancel(t.Context())
		const streams = 100
		ended := make(chan error)
		for range streams {
			go func() {
				body := limiter.Reader(ctx, "site", lowest, io.NopCloser(blank{}))
				_, err := io.Copy(io.Discard, body)
				ended <- errors.Join(err, body.Close(), body.Close())
			}()
		}
		time.Sleep(10 * time.Second)
		cancel()
		for range streams {
			require.ErrorIs(t, <-ended, context.Canceled)
		}

		body := limiter.Reader(t.Context(), "site", lowest, io.NopCloser(blank{}))
		go func() {
			_, err := io.Copy(io.Discard, body)
			ended <- err
		}()
		time.Sleep(time.Second)
		require.NoError(t, body.Close())
		require.ErrorIs(t, <-ended, io.ErrClosedPipe)

		load := newLoad(t, schemas.MinBandwidth)
		load.add(limiter, streams, 1<<30)
		load.requireRate(t, schemas.MinBandwidth)
		require.EqualValues(t, schemas.MinBandwidth/slowestPace, load.open.Load())
	})
}
