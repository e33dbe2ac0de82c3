package metadata

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

const tombstoneDelay = 24 * time.Hour

func (f *fixture) keepsTombstone() bool {
	_, err := f.CollectTombstones(f.t.Context(), tombstoneDelay, 100)
	require.NoError(f.t, err)
	return len(f.contents("k").tombstones) > 0
}

// confirm records a whole comparison that begins now.
func (f *fixture) confirm(peers ...Peer) {
	for _, p := range peers {
		require.NoError(f.t, f.ConfirmPeer(f.t.Context(), p, f.Now()))
	}
}

// oldTombstone returns a fixture whose key "k" has a tombstone past its delay, which both peers have been sent.
func oldTombstone(t *testing.T) (*fixture, Version) {
	f := newFixture(t)
	f.peer()
	v := f.put("k", "1")
	f.delete("k", v.ID)
	f.push("paris", "k")
	f.push("oslo", "k")
	f.confirm(sitePeer("paris"), sitePeer("oslo"))
	f.advance(tombstoneDelay + time.Second)
	return f, v
}

func TestATombstoneWaitsForAComparisonWithEveryPeerAfterItsDelay(t *testing.T) {
	t.Parallel()
	f, _ := oldTombstone(t)
	const sender = "00000000000000cc"
	require.NoError(t, f.MeetSender(t.Context(), callFrom(sender, "")))
	require.NoError(t, f.MeetSender(t.Context(), callFrom(oslo, "")))
	for _, p := range []Peer{sitePeer("paris"), {Bucket: testBucket, Installation: sender, Remote: testBucket}, sitePeer("oslo")} {
		require.True(t, f.keepsTombstone(), "before %v", p)
		f.confirm(p)
	}
	require.False(t, f.keepsTombstone())
}

func TestATombstoneStaysWhileAPeerHasItsVersion(t *testing.T) {
	t.Parallel()
	for name, meet := range map[string]func(*testing.T, *fixture, Version){
		"sent": func(t *testing.T, f *fixture, v Version) {
			require.Equal(t, schemas.PeerRemoved, f.merge(callFrom(paris, "k"), v))
		},
		"offered": func(t *testing.T, f *fixture, v Version) {
			bucket, err := f.Bucket(t.Context(), testBucket)
			require.NoError(t, err)
			states, err := f.Offered(t.Context(), bucket, []schemas.PeerEntry{{Key: "k", VersionID: string(v.ID), Revision: string(v.ID)}})
			require.NoError(t, err)
			require.Equal(t, []schemas.PeerState{schemas.PeerRemoved}, states)
		},
		"found": func(t *testing.T, f *fixture, v Version) {
			owed, err := f.MendPeer(t.Context(), testBucket, "paris", PeerGap{PeerEntry: schemas.PeerEntry{Key: "k", VersionID: string(v.ID)}, State: schemas.PeerHolds})
			require.NoError(t, err)
			require.EqualValues(t, 1, owed.Count)
			f.push("paris", "k")
		},
	} {
		t.Run(name, func(t *testing.T) {
			f, v := oldTombstone(t)
			meet(t, f, v)
			f.confirm(sitePeer("paris"), sitePeer("oslo"))
			require.True(t, f.keepsTombstone())
		})
	}
}

func TestATombstoneStaysWhileItIsOwedAndDuringAMove(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.peer()
	f.delete("k", f.put("k", "1").ID)
	f.push("paris", "k")
	f.advance(tombstoneDelay + time.Second)
	f.confirm(sitePeer("paris"), sitePeer("oslo"))
	require.True(t, f.keepsTombstone())

	f.push("oslo", "k")
	job, err := f.AddJob(t.Context(), schemas.JobSpec{Kind: schemas.JobRebalance})
	require.NoError(t, err)
	require.True(t, f.keepsTombstone())
	_, err = f.AbortJob(t.Context(), job.ID)
	require.NoError(t, err)
	require.False(t, f.keepsTombstone())
}

func TestASilentSenderHoldsOnlyItsOwnBucketBackUntilItIsForgotten(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	require.NoError(t, f.MergeRemoval(t.Context(), callFrom(paris, "k"), foreign(0, 0).ID))
	require.NoError(t, f.CreateBucket(t.Context(), "zoo", "default"))
	for range 2 {
		write := f.writeOf("k", "1")
		write.Bucket = "zoo"
		_, err := f.Put(t.Context(), write)
		require.NoError(t, err)
	}
	f.advance(tombstoneDelay + time.Second)
	collected, err := f.CollectTombstones(t.Context(), tombstoneDelay, 1)
	require.NoError(t, err)
	require.Equal(t, 1, collected)
	require.True(t, f.keepsTombstone())

	_, err = f.ForgetSender(t.Context(), paris)
	require.NoError(t, err)
	require.False(t, f.keepsTombstone())
}

func TestABucketMadeAgainDoesNotEmptyItsPeer(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.configure(VersioningEnabled)
	f.merge(callFrom(paris, "k"), foreign(0, 0))
	f.delete("k", foreign(0, 0).ID)
	require.NoError(t, f.DeleteBucket(t.Context(), testBucket))
	f.advance(time.Second)
	require.NoError(t, f.CreateBucket(t.Context(), testBucket, "default"))
	f.configure(VersioningEnabled)
	f.peer()

	bucket, err := f.Bucket(t.Context(), testBucket)
	require.NoError(t, err)
	tombstones, err := f.Tombstones(t.Context(), bucket, schemas.PeerEntry{}, "", 10)
	require.NoError(t, err)
	require.Empty(t, tombstones)
	require.Equal(t, schemas.PeerHolds, f.merge(callFrom(paris, "k"), foreign(0, 0)))
	require.Len(t, f.contents("k").versions, 1)
}

func TestARestoredVersionThatPeersHaveBuriedTakesAnotherID(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	id := f.restored(time.Hour, "body").ID
	require.NoError(t, f.MergeRemoval(t.Context(), callFrom(paris, "k"), id))
	for range 2 {
		f.restore("k", f.restored(time.Hour, "body"))
	}
	contents := f.contents("k")
	require.Len(t, contents.versions, 1)
	require.Equal(t, id.Plus(1), contents.versions[0].ID)
	require.Equal(t, []string{string(id)}, contents.tombstones)
}
