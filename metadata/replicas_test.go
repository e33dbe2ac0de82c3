package metadata

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

func TestVersionsAreOwedOldestFirstAndEachEndsWithOneEvent(t *testing.T) {
	f := newFixture(t)
	v, marker := f.put("k", "bytes"), f.delete("k", "")

	work := f.owed("k")
	require.Equal(t, schemas.Work{
		Step: schemas.StepData, StorageType: "aws_s3", VersionID: string(v.ID), Revision: string(v.ID), Size: 5, MD5: "bytes", PartSizes: []int64{5}, More: true,
	}, work)
	f.writeBack("k", work, schemas.OutcomeCompleted, "site-1")
	require.False(t, f.writeBack("k", work, schemas.OutcomeCompleted, "site-1").Stale)

	work = f.owed("k")
	require.Equal(t, schemas.StepDelete, work.Step)
	require.Equal(t, []string{"site-1"}, work.Neighbours)
	f.writeBack("k", work, schemas.OutcomeCompleted, "site-2")
	require.Equal(t, schemas.StepNone, f.owed("k").Step)

	event := schemas.StatusEvent{SchemaVersion: 1, Bucket: testBucket, Key: "k", Site: testSite, Status: schemas.Completed, Time: f.Now().UTC()}
	first, second := event, event
	first.VersionID, first.DataStoreVersionID, first.Size = string(v.ID), "site-1", 5
	second.VersionID, second.DataStoreVersionID, second.IsDeleteMarker = string(marker.ID), "site-2", true
	require.Equal(t, []schemas.StatusEvent{first, second}, drain[schemas.StatusEvent](f, schemas.TopicStatus))
}

func TestWriteBackDoesNotCoverATagEditThatOvertookIt(t *testing.T) {
	f := newFixture(t)
	v := f.put("k", "x")
	work := f.owed("k")
	tags := []schemas.Pair{{Name: "a", Value: "1"}}
	_, err := f.SetTags(t.Context(), testBucket, "k", "", tags)
	require.NoError(t, err)

	require.True(t, f.writeBack("k", work, schemas.OutcomeCompleted, "site-1").Stale)
	require.Equal(t, schemas.Pending, f.status(v))
	require.Empty(t, drain[schemas.StatusEvent](f, schemas.TopicStatus))
	work = f.owed("k")
	require.True(t, work.OwedAgain && work.TagsEdited)
	require.Equal(t, tags, work.Attributes.Tags)
}

func TestTagEditOfACompletedVersionOwesOnlyItsTags(t *testing.T) {
	f := newFixture(t)
	tagged := ruleFor(testSite)
	tagged.Tags = []schemas.Pair{{Name: "keep", Value: "yes"}}
	f.configure(VersioningEnabled, tagged)
	v := f.put("k", "x")
	require.Empty(t, f.status(v))

	_, err := f.SetTags(t.Context(), testBucket, "k", "", tagged.Tags)
	require.NoError(t, err)
	require.Equal(t, schemas.StepData, f.owed("k").Step, "the edit brought it into the filter")
	f.finish(v, schemas.OutcomeCompleted, "site-1")

	_, err = f.SetTags(t.Context(), testBucket, "k", "", nil)
	require.NoError(t, err)
	work := f.owed("k")
	require.Equal(t, schemas.StepTags, work.Step, "the edit that takes it out again is sent too")
	require.Equal(t, "site-1", work.SiteVersionID)
}

func TestCurrentVersionTurnsPendingBeforeAnOlderOneIsSent(t *testing.T) {
	f := newFixture(t)
	old, current := f.put("k", "1"), f.put("k", "2")
	f.finish(old, schemas.OutcomeFailed, "")
	f.finish(current, schemas.OutcomeCompleted, "site-2")
	failed := drain[schemas.StatusEvent](f, schemas.TopicFailed)
	require.Len(t, failed, 1)
	require.Equal(t, "AccessDenied: no", failed[0].Error)

	retried, err := f.Retry(t.Context(), schemas.Selection{})
	require.NoError(t, err)
	require.Equal(t, schemas.Amount{Count: 1, Bytes: 1}, retried)
	work := f.owed("k")
	require.Equal(t, string(old.ID), work.VersionID)
	require.True(t, work.More && work.OwedAgain)
	require.Equal(t, schemas.Pending, f.status(current))
}

func TestUnversionedSiteIsNotSentAnOlderVersion(t *testing.T) {
	f := newFixture(t)
	failed, overwritten, current := f.put("k", "1"), f.put("k", "2"), f.put("k", "3")
	f.finish(failed, schemas.OutcomeFailed, "")
	f.finish(overwritten, schemas.OutcomeCompleted, "")
	f.finish(current, schemas.OutcomeCompleted, "")
	require.Equal(t, schemas.Superseded, f.status(overwritten))
	require.Equal(t, schemas.Failed, f.status(failed))

	_, err := f.Retry(t.Context(), schemas.Selection{})
	require.NoError(t, err)
	require.Equal(t, schemas.StepNone, f.owed("k").Step)
	require.Equal(t, schemas.Superseded, f.status(failed))
	require.Equal(t, schemas.Completed, f.status(current))
}

func TestDeleteWithoutAnIDDoesNotKeepAnOlderVersionFromAVersionedSite(t *testing.T) {
	for id, want := range map[string]schemas.Step{"generation-2": schemas.StepData, "": schemas.StepNone} {
		f := newFixture(t)
		failed, sent, marker := f.put("k", "1"), f.put("k", "2"), f.delete("k", "")
		f.finish(failed, schemas.OutcomeFailed, "")
		f.finish(sent, schemas.OutcomeCompleted, id)
		f.finish(marker, schemas.OutcomeCompleted, "")
		second := f.delete("k", "")
		f.finish(second, schemas.OutcomeCompleted, "")
		require.Equal(t, want == schemas.StepData, f.status(marker) == schemas.Completed)
		_, err := f.Retry(t.Context(), schemas.Selection{})
		require.NoError(t, err)
		require.Equal(t, want, f.owed("k").Step)
		require.Equal(t, want == schemas.StepData, f.status(second) == schemas.Pending)
	}
}

func TestRemovingTheCurrentVersionOwesTheExposedOneAgain(t *testing.T) {
	f := newFixture(t)
	old, removed := f.put("k", "1"), f.put("k", "2")
	f.finish(old, schemas.OutcomeCompleted, "site-1")
	underWay := f.owed("k")
	f.delete("k", removed.ID)

	require.True(t, f.writeBack("k", underWay, schemas.OutcomeCompleted, "site-2").Stale)
	work := f.owed("k")
	require.Equal(t, string(old.ID), work.VersionID)
	require.True(t, work.Step == schemas.StepData && work.OwedAgain && work.IsCurrent)
}

func TestExposedVersionWaitsForTheNextRemoval(t *testing.T) {
	f := newFixture(t)
	f.put("k", "1")
	f.delete("k", f.put("k", "2").ID)
	_, err := f.Owed(t.Context(), target("k"), Policy{Exposure: time.Second})
	require.ErrorIs(t, err, ErrNotDue)
	f.advance(time.Second)
	work, err := f.Owed(t.Context(), target("k"), Policy{Exposure: time.Second})
	require.NoError(t, err)
	require.Equal(t, schemas.StepData, work.Step)
}

func TestTagEditDoesNotSendAnOldVersionOverTheCurrentOne(t *testing.T) {
	f := newFixture(t)
	f.configure(VersioningEnabled)
	old := f.put("k", "1")
	f.put("k", "2")
	f.configure(VersioningEnabled, ruleFor(testSite))
	_, err := f.SetTags(t.Context(), testBucket, "k", string(old.ID), []schemas.Pair{{Name: "a"}})
	require.NoError(t, err)
	require.Equal(t, schemas.StepNone, f.owed("k").Step)
}

func TestRemovingTheRuleKeepsWhatIsOwed(t *testing.T) {
	f := newFixture(t)
	owed := f.put("k", "1")
	f.configure(VersioningEnabled)
	require.Empty(t, f.status(f.put("k", "2")))
	f.finish(owed, schemas.OutcomeCompleted, "site-1")
}

func TestNewClaimFencesTheOldAndInheritsItsWork(t *testing.T) {
	f := newFixture(t)
	ctx := t.Context()
	claim := func(partition int, key string) schemas.Target {
		claimed, err := f.Claim(ctx, testSite, partition)
		require.NoError(t, err)
		return schemas.Target{Site: testSite, Bucket: testBucket, Key: key, Claim: claimed}
	}
	old := claim(0, "k")
	v := f.put("k", "x")
	claim(1, "other")
	work, err := f.Owed(ctx, old, Policy{Recheck: time.Minute})
	require.NoError(t, err)
	require.False(t, work.Inherited)

	f.advance(-time.Hour) // no clock is involved
	heir := claim(0, "k")
	require.ErrorIs(t, f.Admit(ctx, old), ErrFenced)
	_, err = f.WriteBack(ctx, old, schemas.Result{VersionID: work.VersionID, Revision: work.Revision, Outcome: schemas.OutcomeCompleted}, 0)
	require.ErrorIs(t, err, ErrFenced)
	require.Equal(t, schemas.Pending, f.status(v))
	work, err = f.Owed(ctx, heir, Policy{Recheck: time.Minute})
	require.NoError(t, err)
	require.True(t, work.Inherited)
}

func TestPauseStopsNewStepsButNotWriteBacks(t *testing.T) {
	f := newFixture(t)
	v := f.put("k", "x")
	work := f.owed("k")
	require.NoError(t, f.SetPause(t.Context(), testSite, schemas.Pause{Paused: true}))
	_, err := f.Owed(t.Context(), target("k"), Policy{Recheck: time.Minute})
	require.ErrorIs(t, err, ErrPaused)
	f.writeBack("k", work, schemas.OutcomeCompleted, "site-1")
	require.Equal(t, schemas.Completed, f.status(v))
}

func (f *fixture) owing() (keys []string) {
	for page, err := range f.Owing(f.t.Context(), testSite, f.Now()) {
		require.NoError(f.t, err)
		for _, key := range page {
			keys = append(keys, key.Key)
		}
	}
	return keys
}

func TestUncertainResultIsCheckedLaterUnlessNothingElseCouldLand(t *testing.T) {
	f := newFixture(t)
	f.finish(f.put("twice", "1"), schemas.OutcomeCompleted, "site-1")
	for _, key := range []string{"once", "twice"} {
		f.put(key, "2")
		work := f.owed(key)
		_, err := f.WriteBack(t.Context(), target(key), schemas.Result{
			VersionID: work.VersionID, Revision: work.Revision, Outcome: schemas.OutcomeCompleted, SiteVersionID: "site-2", Uncertain: true,
		}, time.Minute)
		require.NoError(t, err)
	}
	require.Empty(t, f.owing())
	f.advance(time.Minute)
	require.Equal(t, []string{"once", "twice"}, f.owing())

	require.Equal(t, schemas.StepNone, f.owed("once").Step)
	work := f.owed("twice")
	require.Equal(t, schemas.StepCheck, work.Step)
	f.writeBack("twice", work, schemas.OutcomeChecked, "")
	require.Empty(t, f.owing())
}

func TestSweepAndReplayReachPastOnePage(t *testing.T) {
	f := newFixture(t)
	var keys []string
	for i := range sweepPage + 3 {
		keys = append(keys, fmt.Sprintf("k%04d", i))
	}
	fail := false
	each := func(t *tx) error {
		bucket, err := t.bucket(testBucket)
		for i := 0; err == nil && i < len(keys); i++ {
			var written Written
			if written, err = t.addVersion(bucket, keyState{keyName: keyName{testBucket, keys[i]}}, Version{}, nil); err == nil && fail {
				err = t.settle(written.Replicas[0], false, false, schemas.Failed)
			}
		}
		return err
	}
	require.NoError(t, f.update(t.Context(), each))
	require.Equal(t, keys, f.owing())

	fail = true
	require.NoError(t, f.update(t.Context(), each))
	retried, err := f.Retry(t.Context(), schemas.Selection{})
	require.NoError(t, err)
	require.EqualValues(t, len(keys), retried.Count)
}

func TestSelectionPicksExactlyItsFailures(t *testing.T) {
	f := newFixture(t)
	var versions []Version
	for _, key := range []string{"a", "a", "a/1", "ab", "b"} {
		versions = append(versions, f.put(key, "x"))
		f.finish(versions[len(versions)-1], schemas.OutcomeFailed, "")
	}
	for selection, want := range map[schemas.Selection]int{
		{}:                                 5,
		{Site: testSite}:                   5,
		{Site: "other"}:                    0,
		{Bucket: "other"}:                  0,
		{Bucket: "zother"}:                 0,
		{Bucket: testBucket, Prefix: "a"}:  4,
		{Bucket: testBucket, Prefix: "a/"}: 1,
		{Bucket: testBucket, Prefix: "a", Exact: true}:                                    2,
		{Bucket: testBucket, Prefix: "a", Exact: true, VersionID: string(versions[1].ID)}: 1,
	} {
		count := 0
		for after := (Position{}); ; count++ {
			page, err := f.Select(t.Context(), schemas.Failed, selection, after, 1)
			require.NoError(t, err)
			if len(page) == 0 {
				break
			}
			after = page[0].Position()
		}
		require.Equal(t, want, count, "%+v", selection)
	}
}
