package delivery_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

func TestHistoryPutsDeliveriesAndLagInTheirStepsAndForgetsAfterADay(t *testing.T) {
	r := newSource(t).rig(t, true)
	pass := func(d time.Duration) {
		r.ahead.Add(int64(d))
		require.NoError(t, r.service.Refresh(r.ctx))
	}
	history := func(span time.Duration) schemas.History {
		history, err := r.service.History(r.ctx, siteName, span)
		require.NoError(t, err)
		return history
	}
	r.write("first")
	pass(time.Minute)
	r.settle()
	pass(10 * time.Second)
	pass(time.Hour)
	r.write("second!")
	r.settle()

	require.Equal(t, schemas.Amount{Count: 1, Bytes: 7}, history(15*time.Minute).Completions)
	day := history(schemas.MaxHistory)
	require.Equal(t, schemas.Amount{Count: 2, Bytes: 12}, day.Completions)
	require.Len(t, day.Steps, 120)
	require.Equal(t, schemas.Amount{Count: 1, Bytes: 7}, day.Steps[119].Completions)
	var highest float64
	for _, step := range day.Steps {
		highest = max(highest, step.LagSeconds)
	}
	require.GreaterOrEqual(t, highest, 60.0)

	pass(10 * time.Second)
	pass(25 * time.Hour)
	require.Zero(t, history(schemas.MaxHistory).Outcomes)
}
