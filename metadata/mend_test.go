package metadata

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

var testDestination = Destination{Site: testSite, StorageType: "aws_s3"}

// seen returns a mend that sends each version of a key, as it stands now.
func (f *fixture) seen(key string) (mends []Mend) {
	standings, err := f.KeyStandings(f.t.Context(), testBucket, key, testSite)
	require.NoError(f.t, err)
	for _, standing := range standings {
		mends = append(mends, Mend{Seen: standing})
	}
	return mends
}

func (f *fixture) mend(key string, mends ...Mend) int64 {
	owed, err := f.Mend(f.t.Context(), testBucket, key, testDestination, mends)
	require.NoError(f.t, err)
	return owed.Count
}

// before writes a version that is older than the rule.
func (f *fixture) before(key string) Version {
	f.configure(VersioningEnabled)
	defer f.configure(VersioningEnabled, ruleFor(testSite))
	return f.put(key, "old")
}

func (f *fixture) coverage() Coverage {
	coverage, err := f.Coverage(f.t.Context())
	require.NoError(f.t, err)
	require.Len(f.t, coverage, 1)
	return coverage[0]
}

func TestBackfillBehindALiveWriteEndsOnTheLiveWrite(t *testing.T) {
	f := newFixture(t)
	old := f.before("k")
	mends := f.seen("k")
	live := f.put("k", "new")
	f.finish(live, schemas.OutcomeCompleted, "1")
	require.EqualValues(t, 1, f.mend("k", mends...))
	f.finish(old, schemas.OutcomeCompleted, "2")
	f.finish(live, schemas.OutcomeCompleted, "3")
	require.Zero(t, f.mend("k", mends...), "what it saw is no longer so")
}

func TestMendLeavesOutWhatWasRemovedOrNoLongerMatches(t *testing.T) {
	f := newFixture(t)
	removed := f.before("removed")
	f.before("unruled")
	ofRemoved, ofUnruled := f.seen("removed"), f.seen("unruled")
	f.delete("removed", removed.ID)
	require.Zero(t, f.mend("removed", ofRemoved...))
	f.configure(VersioningEnabled)
	require.Zero(t, f.mend("unruled", ofUnruled...))
}

func TestOldVersionThatFailsOrIsLostHoldsTheRecoveryPointAtItsOwnTime(t *testing.T) {
	f := newFixture(t)
	old := f.before("k")
	f.advance(time.Hour)
	f.mend("k", f.seen("k")...)
	require.Equal(t, f.Now().UTC(), f.site().OldestLacking)
	f.finish(old, schemas.OutcomeFailed, "")
	require.Equal(t, old.Modified, f.site().OldestLacking)
	_, err := f.Retry(t.Context(), schemas.Selection{})
	require.NoError(t, err)
	require.Equal(t, old.Modified, f.site().OldestLacking, "a replay has sent nothing yet")
	f.finish(old, schemas.OutcomeCompleted, "1")
	require.Zero(t, f.site().OldestLacking)

	repair := f.seen("k")[0]
	repair.Rejected = "1"
	f.mend("k", repair)
	require.Equal(t, old.Modified, f.site().OldestLacking)
	require.Equal(t, "1", f.owed("k").Rejected)
}

func TestCoverageIsPartialFromAWiderRuleUntilABackfillThatBeganAfterIt(t *testing.T) {
	f := newFixture(t)
	require.Empty(t, f.coverage().Since, "the bucket was empty")
	f.put("k", "x")
	narrow, unmarked := ruleFor(testSite), ruleFor(testSite)
	narrow.Prefix, unmarked.DeleteMarkers = "logs/", false
	for _, rule := range []Rule{ruleFor(testSite), narrow} {
		f.configure(VersioningEnabled, rule)
		require.Empty(t, f.coverage().Since)
	}
	f.configure(VersioningEnabled, unmarked)
	begun := f.coverage()
	require.Equal(t, f.Now().UTC(), begun.Since.Time())
	f.configure(VersioningEnabled, ruleFor(testSite))
	require.NoError(t, f.Covered(t.Context(), begun))
	require.NotEmpty(t, f.coverage().Since)
	require.NoError(t, f.Covered(t.Context(), f.coverage()))
	require.Empty(t, f.coverage().Since)

	f.configure(VersioningEnabled)
	coverage, err := f.Coverage(t.Context())
	require.NoError(t, err)
	require.Empty(t, coverage)
}

func (f *fixture) restored(age time.Duration, body string) Restored {
	write, at := f.writeOf("", body), f.Now().Add(-age)
	return Restored{
		Version: Version{ID: StampAt(at, body), Modified: at, Size: write.Size, Content: write.Content}, Blobs: []NewBlob{*write.Blob}, SiteVersionID: body,
	}
}

func (f *fixture) restore(key string, versions ...Restored) []Stamp {
	added, err := f.Restore(f.t.Context(), testBucket, key, testDestination, versions)
	require.NoError(f.t, err)
	return added
}

func TestRestoreTakesItsPlaceAndIsOwedOnlyToOtherSites(t *testing.T) {
	f := newFixture(t)
	f.configure(VersioningEnabled, ruleFor(testSite, "other"))
	live := f.put("k", "live")
	f.finish(live, schemas.OutcomeCompleted, "live")
	first, second := f.restored(2*time.Hour, "first"), f.restored(time.Hour, "second")
	require.Equal(t, []Stamp{first.ID, second.ID}, f.restore("k", second, first))
	require.Empty(t, f.restore("k", first))
	require.Equal(t, schemas.StepNone, f.owed("k").Step)

	standings, err := f.KeyStandings(t.Context(), testBucket, "k", "other")
	require.NoError(t, err)
	for i, id := range []Stamp{live.ID, second.ID, first.ID} {
		require.Equal(t, id, standings[i].ID)
		require.Equal(t, i == 0, standings[i].Latest)
		require.Equal(t, schemas.Pending, standings[i].Replica.Status)
		require.Equal(t, i > 0, standings[i].Replica.OwedAgain)
	}
	sites, err := f.Sites(t.Context())
	require.NoError(t, err)
	require.Equal(t, first.Modified.UTC(), sites[1].OldestLacking, "the other site lacks writes that old")
}

func TestWriteAfterARestoreFromAFasterClockIsStillNewer(t *testing.T) {
	f := newFixture(t)
	ahead := f.restored(-time.Hour, "ahead")
	f.restore("ahead", ahead)
	require.Greater(t, f.put("ahead", "x").ID, ahead.ID)
}

func TestStandingsPageByWholeKeys(t *testing.T) {
	f := newFixture(t)
	f.before("a")
	for _, key := range []string{"a", "b", "b", "b", "c"} {
		f.put(key, "x")
	}
	page, err := f.Standings(t.Context(), Range{Bucket: testBucket, Limit: 3}, testSite)
	require.NoError(t, err)
	require.Equal(t, []int{2, 2, 3}, []int{len(page), len(page[0]), len(page[1])})
	require.Equal(t, []schemas.Status{schemas.Pending, ""}, []schemas.Status{page[0][0].Replica.Status, page[0][1].Replica.Status})
}

func TestStampArithmeticCarries(t *testing.T) {
	low, high := Stamp("0000000000010000ffffffffffffffff"), Stamp("00000000000100010000000000000001")
	require.Equal(t, high, low.Plus(2))
	require.Equal(t, low, high.Plus(-2))
}
