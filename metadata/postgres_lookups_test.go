//go:build integration

package metadata

import (
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
)

func TestLookUpsThatShareARoundTripEachGetTheirOwnAnswer(t *testing.T) {
	d := newFixture(t).database.(*postgresDatabase)
	picky := errors.New("this caller wants no row")
	divisors := []int{1, 2, 2, 0, 2, 6, 3}
	answers, callers, batch := make([]int, len(divisors)), make([]*caller, len(divisors)), make([]*lookup, len(divisors))
	for i, divisor := range divisors {
		callers[i] = &caller{done: make(chan struct{}), each: func(r scanner) error {
			if i == 1 {
				return picky
			}
			if i == 5 {
				return r.Scan(fromJSON(&answers[i]))
			}
			return r.Scan(&answers[i])
		}}
		batch[i] = &lookup{query: `SELECT 6 / CAST($1 AS INTEGER)`, args: []any{divisor}, callers: callers[i : i+1 : i+1]}
	}
	distinct := joinEqual(batch)
	require.Len(t, distinct, 5)
	d.answer(distinct)

	require.Equal(t, []int{6, 0, 3, 0, 3, 0, 2}, answers)
	for i, c := range callers {
		switch <-c.done; i {
		case 1:
			require.ErrorIs(t, c.err, picky)
		case 3:
			require.ErrorContains(t, c.err, "division by zero")
		case 5:
			require.ErrorContains(t, c.err, "want JSON")
			require.NotErrorIs(t, c.err, ErrUnavailable)
		default:
			require.NoError(t, c.err)
		}
	}
}

func TestLookUpSeesEveryEarlierCommitOfAnotherProcess(t *testing.T) {
	f := newFixture(t)
	other := f.another()
	var writers errgroup.Group
	for range 8 {
		writers.Go(func() error {
			for range 25 {
				written, err := other.Put(t.Context(), other.writeOf("shared", "x"))
				if err != nil {
					return err
				}
				if read, err := f.Version(t.Context(), testBucket, "shared", ""); err != nil || read.ID < written.Version.ID {
					return errors.Join(err, fmt.Errorf("read %s after %s was acknowledged", read.ID, written.Version.ID))
				}
			}
			return nil
		})
	}
	require.NoError(t, writers.Wait())
}

func TestWriteThatWaitsForALockHoldsUpNoLaterOne(t *testing.T) {
	f := newFixture(t)
	waiting, release := make(chan struct{}), make(chan struct{})
	var slow errgroup.Group
	slow.Go(func() error {
		return f.update(t.Context(), func(*tx) error {
			close(waiting)
			<-release
			return nil
		})
	})
	<-waiting
	f.put("k", "x")
	close(release)
	require.NoError(t, slow.Wait())
}
