package backlog

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

func overviewOf(pending, failed, unpublished, parked int64) schemas.Overview {
	return schemas.Overview{
		Sites:       []schemas.SiteStatus{{Site: "a", Pending: schemas.Amount{Count: pending}}, {Site: "b", Failed: schemas.Amount{Count: failed}}},
		Unpublished: unpublished, Parked: parked,
	}
}

func TestDoneNeedsEveryReplicaAndEveryEvent(t *testing.T) {
	require.Equal(t, Done, Judge(overviewOf(0, 0, 0, 0)))
	require.Equal(t, Pending, Judge(overviewOf(1, 0, 0, 0)))
	require.Equal(t, Pending, Judge(overviewOf(0, 0, 1, 0)))
	require.Equal(t, Pending, Judge(overviewOf(1, 1, 0, 1)))
	require.Equal(t, Failed, Judge(overviewOf(0, 1, 1, 0)))
	require.Equal(t, Failed, Judge(overviewOf(0, 0, 0, 1)))
}

func TestHeldDeletesEndAWaitSinceWritesMayBePendingBehindThem(t *testing.T) {
	overview := overviewOf(1, 0, 0, 0)
	overview.Sites[0].Held.Count = 1
	require.Equal(t, Held, Judge(overview))
}

func TestParkedEventsAreATroubleWithAWayOut(t *testing.T) {
	troubles := Troubles(overviewOf(0, 0, 0, schemas.MaxUnpublished), Commands{})
	require.Len(t, troubles, 1)
	require.Contains(t, troubles[0].What, "10,000 or more events")
	require.Contains(t, troubles[0].Advice[0], "restart the server")
}

func TestServerThatHangsEndsAWaitAtItsDeadlineAsPending(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		looked := false
		deadline := time.Now().Add(time.Minute)
		state, err := Waiter{Deadline: deadline, Observe: func(State) {}, Look: func(ctx context.Context) (schemas.Overview, error) {
			if !looked {
				looked = true
				return overviewOf(2, 0, 0, 0), nil
			}
			<-ctx.Done()
			return schemas.Overview{}, errors.New("hung")
		}}.Wait(t.Context())

		require.NoError(t, err)
		require.EqualError(t, state.Lost, "hung")
		require.Equal(t, Pending, Judge(state.Overview))
		require.True(t, time.Now().Equal(deadline))
	})
}

func TestBusySiteStillFits80Columns(t *testing.T) {
	many := schemas.Amount{Count: 12345678, Bytes: 120 << 40}
	table := Table(schemas.Overview{Sites: []schemas.SiteStatus{{
		Site: "aws-us-east-1", Health: schemas.HealthRefusing, Pending: many, Failed: many, Completed: many, LagSeconds: 7500,
		Throughput: schemas.Throughput{Objects: 1234, Bytes: 120 << 20},
	}}}, 79)
	require.LessOrEqual(t, width(table), 79)
	require.Equal(t, [][]string{
		{"aws-us-east-1", "refusing", "12,345,678", "12,345,678", "12,345,678", "2h5m", "1234.0/s"},
		{"", "", "120 TiB", "120 TiB", "120 TiB", "", "120 MiB/s"},
	}, table[1:])
}

func TestLiveFiguresAreShownWithKeysThatCanBePasted(t *testing.T) {
	overview := schemas.Overview{Sites: []schemas.SiteStatus{{Site: "idle"}, {
		Site: "busy", Throughput: schemas.Throughput{Objects: 2.5, Bytes: 2048},
		Transfers: []schemas.Transfer{{Bucket: "films", Key: "a b", Size: 4 << 30, Sent: 1 << 30}},
	}}}
	table := Table(overview, 0)
	require.Equal(t, []string{"RATE", "-", "2.5/s (2.0 KiB/s)"}, []string{table[0][6], table[1][6], table[2][6]})
	require.Equal(t, [][]string{{"busy", "25% of 4.0 GiB", "'s3://films/a b'"}}, Transfers(overview))
}

func TestPoolsHoldUpAWaitUnlessItIsForASite(t *testing.T) {
	overview := overviewOf(0, 0, 0, 0)
	overview.Pools = []schemas.PoolStatus{{Over: schemas.Amount{Count: 1}}}
	require.Equal(t, Done, Judge(overview))
	overview.Pools[0].Under.Count = 2
	require.Equal(t, Pending, Judge(overview))
	overview.Pools[0].Lost = overview.Pools[0].Under
	require.Equal(t, Done, Judge(overview))
	narrowed, err := Narrow(overview, "a")
	require.NoError(t, err)
	require.Equal(t, Done, Judge(narrowed))
}
