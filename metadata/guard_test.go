package metadata

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"pgregory.net/rapid"

	"github.com/afterbeat/afterbeat/schemas"
)

var testGuard = Guard{Limit: 2, Window: time.Minute}

func (f *fixture) site() Site {
	sites, err := f.Sites(f.t.Context())
	require.NoError(f.t, err)
	return sites[0]
}

// deleteGuarded deletes a key and lets its worker meet the guard. It reports whether the delete was sent.
func (f *fixture) deleteGuarded(key string) (Version, bool) {
	marker := f.delete(key, "")
	return marker, f.sendGuarded(key)
}

func (f *fixture) sendGuarded(key string) bool {
	work, err := f.Owed(f.t.Context(), target(key), Policy{Guard: testGuard})
	require.NoError(f.t, err)
	if work.Step != schemas.StepDelete {
		return false
	}
	f.writeBack(key, work, schemas.OutcomeCompleted, "m-"+work.VersionID)
	return true
}

// trip passes as many deletes as the guard allows, and returns one more.
func (f *fixture) trip() Version {
	for i := range testGuard.Limit {
		_, sent := f.deleteGuarded(fmt.Sprint("passes", i))
		require.True(f.t, sent)
	}
	held, sent := f.deleteGuarded("held")
	require.False(f.t, sent)
	return held
}

func TestGuardHoldsAllDeletesOnceTrippedUntilAnOperatorDecides(t *testing.T) {
	f := newFixture(t)
	held := f.trip()
	events := drain[schemas.StatusEvent](f, schemas.TopicStatus)
	require.Equal(t, schemas.Held, events[len(events)-1].Status)

	f.advance(time.Hour)
	late, sent := f.deleteGuarded("late")
	require.False(t, sent, "time alone releases nothing")
	f.finish(f.put("other", "x"), schemas.OutcomeCompleted, "1")
	require.Equal(t, held.Modified, f.site().OldestLacking)

	unseen := f.delete("unseen", "")
	discarded, err := f.Discard(t.Context(), schemas.Selection{Site: testSite, Bucket: testBucket, Prefix: "late"}, testGuard)
	require.NoError(t, err)
	released, err := f.Release(t.Context(), schemas.Selection{Site: testSite}, testGuard)
	require.NoError(t, err)
	require.EqualValues(t, []int64{1, 2}, []int64{discarded.Count, released.Count})
	require.Equal(t, held.Modified, f.site().OldestLacking, "a released delete has not arrived yet")
	require.Equal(t, []bool{true, true, false}, []bool{f.sendGuarded("held"), f.sendGuarded("unseen"), f.sendGuarded("late")})
	require.Equal(t, []schemas.Status{schemas.Completed, schemas.Completed, schemas.Discarded}, []schemas.Status{f.status(held), f.status(unseen), f.status(late)})
	require.Zero(t, f.site().OldestLacking)
	f.trip()
}

func TestDiscardWithNothingHeldLeavesDeletesThatAreOnTheirWay(t *testing.T) {
	f := newFixture(t)
	marker := f.delete("k", "")
	discarded, err := f.Discard(t.Context(), schemas.Selection{Site: testSite}, testGuard)
	require.NoError(t, err)
	require.Zero(t, discarded)
	require.Equal(t, schemas.Pending, f.status(marker))
}

func TestBacklogOfAnOutageIsNoBurstOfDeletes(t *testing.T) {
	f := newFixture(t)
	for i := range 10 {
		f.delete(fmt.Sprint(i), "")
		f.advance(40 * time.Second)
	}
	for _, i := range []int{9, 0, 5, 4, 8, 1, 3, 2, 7, 6} {
		require.True(t, f.sendGuarded(fmt.Sprint(i)), i)
	}
}

func TestWorkersSideBySidePassExactlyTheLimit(t *testing.T) {
	f := newFixture(t)
	const deletes = 20
	for i := range deletes {
		f.delete(fmt.Sprint(i), "")
	}
	var workers errgroup.Group
	for i := range deletes {
		workers.Go(func() error {
			_, err := f.Owed(t.Context(), target(fmt.Sprint(i)), Policy{Guard: testGuard})
			return err
		})
	}
	require.NoError(t, workers.Wait())
	require.Equal(t, []int64{testGuard.Limit, deletes - testGuard.Limit}, []int64{f.site().Pending.Count, f.site().Held.Count})
}

func TestReleasedDeleteIsFollowedByTheNewerVersionAgain(t *testing.T) {
	f := newFixture(t)
	f.trip()
	newer := f.put("held", "x")
	f.finish(newer, schemas.OutcomeCompleted, "1")
	_, err := f.Release(t.Context(), schemas.Selection{Site: testSite}, testGuard)
	require.NoError(t, err)
	require.True(t, f.sendGuarded("held"))
	f.finish(newer, schemas.OutcomeCompleted, "2")
}

func TestNoWindowEverHoldsMoreThanTheLimitInAnyOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		guard := Guard{Limit: rapid.Int64Range(0, 4).Draw(t, "limit"), Window: 10 * time.Millisecond}
		var slots []slot
		for _, at := range rapid.SliceOf(rapid.Int64Range(0, 50)).Draw(t, "deletes") {
			with, fits := append(slices.Clone(slots), slot{start: at, passed: 1}), true
			for from := int64(-10); from <= 50; from++ {
				inside := slices.DeleteFunc(slices.Clone(with), func(s slot) bool { return s.start < from || s.start > from+10 })
				fits = fits && int64(len(inside)) <= guard.Limit
			}
			require.Equal(t, fits, guard.admits(slots, at))
			if fits {
				slots = with
			}
		}
	})
}

func TestPauseEndsAtItsTime(t *testing.T) {
	f := newFixture(t)
	pause := schemas.Pause{Paused: true, ResumeAt: f.Now().Add(time.Hour).UTC()}
	require.NoError(t, f.SetPause(t.Context(), testSite, pause))
	require.ErrorIs(t, f.Admit(t.Context(), target("k")), ErrPaused)
	require.Equal(t, pause, f.site().Pause)
	f.advance(time.Hour)
	require.NoError(t, f.Admit(t.Context(), target("k")))
	require.Zero(t, f.site().Pause)
}

func TestAbandonedSiteIsOwedNothing(t *testing.T) {
	f := newFixture(t)
	held, failed, pending := f.trip(), f.put("failed", "x"), f.put("pending", "yz")
	f.finish(failed, schemas.OutcomeFailed, "")
	discarded, err := f.AbandonSite(t.Context(), testSite)
	require.NoError(t, err)
	require.Equal(t, schemas.Amount{Count: 3, Bytes: 3}, discarded)
	for _, v := range []Version{held, failed, pending} {
		require.Equal(t, schemas.Discarded, f.status(v))
	}
	require.Zero(t, f.site().OldestLacking)
}
