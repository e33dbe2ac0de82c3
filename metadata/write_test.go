package metadata

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

func TestWriteCommitsWithItsPendingReplicasAndEntries(t *testing.T) {
	f := newFixture(t)
	f.configure(VersioningEnabled, ruleFor("a", "b"))
	v := f.put("dir/a b", "bytes")

	replicas, err := f.Replicas(t.Context(), v)
	require.NoError(t, err)
	require.Len(t, replicas, 2)
	for i, site := range []string{"a", "b"} {
		require.Equal(t, Destination{Site: site, StorageType: "aws_s3"}, replicas[i].Destination)
		require.Equal(t, schemas.Pending, replicas[i].Status)
	}
	select {
	case <-f.Changed():
	default:
		require.Fail(t, "the commit did not wake the populator")
	}
	require.Equal(t, []schemas.Entry{schemas.NewEntry("a", testBucket, "dir/a b"), schemas.NewEntry("b", testBucket, "dir/a b")},
		drain[schemas.Entry](f, schemas.TopicReplication))
}

func TestWriteThatFailsHalfwayLeavesNothingAndSparesItsBatch(t *testing.T) {
	f := newFixture(t)
	spoil, refuse := errors.New("spoilt"), errors.New("refused")
	adding := func(key string, then error) *write {
		return &write{apply: func(t *tx) error {
			bucket, err := t.bucket(testBucket)
			if err == nil {
				_, err = t.addVersion(bucket, keyState{keyName: keyName{testBucket, key}}, Version{Size: 1}, nil)
			}
			return errors.Join(err, then)
		}}
	}
	batch := []*write{adding("a", nil), adding("b", spoil), {apply: func(*tx) error { return refuse }}, adding("c", nil)}
	f.commit(batch)

	for i, want := range []error{nil, spoil, refuse, nil} {
		require.ErrorIs(t, batch[i].err, want)
	}
	require.Equal(t, []string{"a", "c"}, listedKeys(f, Range{}))
	require.Len(t, drain[schemas.Entry](f, schemas.TopicReplication), 2)
}

func listedKeys(f *fixture, r Range) (keys []string) {
	r.Bucket, r.Limit = testBucket, 100
	versions, err := f.Objects(f.t.Context(), r)
	require.NoError(f.t, err)
	for _, v := range versions {
		keys = append(keys, v.Key)
	}
	return keys
}

func TestOneOfManyConditionalWritersWins(t *testing.T) {
	f := newFixture(t)
	taken := errors.New("taken")
	var won, lost atomic.Int32
	var writers sync.WaitGroup
	for i := range 24 {
		writers.Go(func() {
			write := f.writeOf("lock", fmt.Sprint(i))
			write.Condition = func(current *Version) error {
				if current != nil {
					return taken
				}
				return nil
			}
			if _, err := f.Put(t.Context(), write); err == nil {
				won.Add(1)
			} else if errors.Is(err, taken) {
				lost.Add(1)
			}
		})
	}
	writers.Wait()
	require.Equal(t, []int32{1, 23}, []int32{won.Load(), lost.Load()})
}

func TestIDsRiseAcrossARestartWithTheClockSetBack(t *testing.T) {
	db := newDatabase(t)
	first := &fixture{t: t, Store: db.open(t, time.Now)}
	require.NoError(t, first.CreateBucket(t.Context(), testBucket, "default"))
	first.configure(VersioningEnabled)
	kept, removed := first.put("k", "1"), first.put("k", "2")
	first.delete("k", removed.ID)

	second := &fixture{t: t, Store: db.open(t, func() time.Time { return time.Now().Add(-time.Hour) })}
	later := second.put("k", "3")
	require.Greater(t, later.ID, removed.ID)
	require.Equal(t, kept.ID[readingDigits:], later.ID[readingDigits:], "the installation keeps its id")
}

func TestKeysSortByBytes(t *testing.T) {
	f := newFixture(t)
	for _, key := range []string{"ab", "B", "é", "a-b", "a", "a\x00z", "10", "9"} {
		f.put(key, "x")
	}
	require.Equal(t, []string{"10", "9", "B", "a", "a\x00z", "a-b", "ab", "é"}, listedKeys(f, Range{}))
	require.Equal(t, []string{"a-b", "ab"}, listedKeys(f, Range{Prefix: "a", From: "a-"}))
}

func TestSuspendedBucketKeepsOneNullVersion(t *testing.T) {
	f := newFixture(t)
	f.configure(VersioningOff)
	unversioned := f.put("k", "1")
	f.configure(VersioningEnabled)
	versioned := f.put("k", "2")
	f.configure(VersioningSuspended)
	marker := f.delete("k", "")

	versions, err := f.Versions(t.Context(), Range{Bucket: testBucket, Limit: 10}, "")
	require.NoError(t, err)
	require.Len(t, versions, 2)
	require.Equal(t, []string{schemas.NullVersion, string(versioned.ID)}, []string{versions[0].PublicID(), versions[1].PublicID()})
	require.True(t, versions[0].Latest && versions[0].DeleteMarker && marker.Null)
	require.Empty(t, listedKeys(f, Range{}))
	f.advance(time.Second)
	require.Equal(t, []string{unversioned.Content.Parts[0].Blob}, f.condemned(f.Now()))

	f.delete("k", schemas.NullVersion)
	require.Equal(t, []string{"k"}, listedKeys(f, Range{}))
}

func TestKeyIsForgottenWithItsLastTombstone(t *testing.T) {
	f := newFixture(t)
	f.delete("gone", f.put("gone", "x").ID)
	f.delete("stays", f.put("stays", "1").ID)
	f.put("stays", "2")
	f.delete("never written", f.clock.stamp(""))

	count, err := f.CollectTombstones(t.Context(), 0, 10)
	require.NoError(t, err)
	require.Zero(t, count)
	count, err = f.CollectTombstones(t.Context(), -time.Second, 10)
	require.NoError(t, err)
	require.Equal(t, 2, count)
	keys, err := list(f.read(t.Context()), scanOne[[]byte], `SELECT key FROM keys`)
	require.NoError(t, err)
	require.Equal(t, [][]byte{[]byte("stays")}, keys)
}

func TestHighestPriorityDecidesAboutMarkersForEachSite(t *testing.T) {
	quiet, all, tagged, off := ruleFor("a"), ruleFor("a", "b"), ruleFor("c"), ruleFor("d")
	quiet.Prefix, quiet.DeleteMarkers = "logs/", false
	tagged.Tags, tagged.DeleteMarkers = []schemas.Pair{{Name: "keep", Value: "yes"}}, false
	off.Enabled = false
	config := &Replication{Rules: []Rule{quiet, all, tagged, off}}
	sites := func(key string, marker bool, tags ...schemas.Pair) (names string) {
		for _, destination := range config.Match(key, tags, marker) {
			names += destination.Site
		}
		return names
	}
	require.Equal(t, "ab", sites("logs/1", false))
	require.Equal(t, "b", sites("logs/1", true))
	require.Equal(t, "ab", sites("other", true))
	require.Equal(t, "abc", sites("other", false, schemas.Pair{Name: "keep", Value: "yes"}))
	require.Equal(t, "ab", sites("other", false, schemas.Pair{Name: "keep", Value: "no"}))
}

func TestOnlyPublishedChangesAreDeleted(t *testing.T) {
	f := newFixture(t)
	for _, key := range []string{"a", "b", "c", "d", "e"} {
		f.put(key, "x")
	}
	changes, err := f.Changes(t.Context(), 10)
	require.NoError(t, err)
	require.NoError(t, f.Published(t.Context(), []int64{changes[0].ID, changes[2].ID, changes[3].ID}, []int64{changes[4].ID}))
	waiting, parked, err := f.Unpublished(t.Context())
	require.NoError(t, err)
	require.Equal(t, []int64{1, 1}, []int64{waiting, parked})

	require.NoError(t, f.Unpark(t.Context()))
	require.Equal(t, []schemas.Entry{schemas.NewEntry(testSite, testBucket, "b"), schemas.NewEntry(testSite, testBucket, "e")},
		drain[schemas.Entry](f, schemas.TopicReplication))
}
