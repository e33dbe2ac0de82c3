package metadata

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	paris = "00000000000000aa"
	oslo  = "00000000000000bb"
)

func callFrom(installation, key string, also ...string) schemas.PeerCall {
	return schemas.PeerCall{Bucket: testBucket, Key: key, Sender: schemas.PeerName(installation, testBucket), Also: also}
}

// peer gives the bucket a rule for the peers paris and oslo, which have answered, and for the usual site.
func (f *fixture) peer() {
	rule := ruleFor(testSite)
	rule.Destinations = append(rule.Destinations, peerDestination("paris"), peerDestination("oslo"))
	require.NoError(f.t, f.EditBucket(f.t.Context(), testBucket, nil, func(b *Bucket) error {
		b.Replication = &Replication{Rules: []Rule{rule}, PeerBuckets: map[string]string{"paris": testBucket, "oslo": testBucket}}
		return nil
	}))
	for _, site := range []string{"paris", "oslo"} {
		require.NoError(f.t, f.MeetPeer(f.t.Context(), Peer{Bucket: testBucket, Site: site, Remote: testBucket}, sitePeer(site).Installation))
	}
}

func sitePeer(site string) Peer {
	return Peer{Bucket: testBucket, Site: site, Installation: map[string]string{"paris": paris, "oslo": oslo}[site], Remote: testBucket}
}

// foreign returns the nth version that a peer has written, after some edits of its tags. Every third is a marker.
func foreign(n, edits int) Version {
	v := Version{Bucket: testBucket, ID: stampOf(uint64(1000+n)<<counterBits, uint64(n%2)), DeleteMarker: n%3 == 2}
	if v.Revision, v.Modified = v.ID, v.ID.Time(); !v.DeleteMarker {
		v.Revision, v.Size, v.ETag, v.Content.Parts = v.ID.Plus(int64(edits)), 1, fmt.Sprint(n), []Part{{Size: 1}}
		v.Attributes.Tags = []schemas.Pair{{Name: "edits", Value: fmt.Sprint(edits)}}
	}
	return v
}

func (f *fixture) merge(call schemas.PeerCall, v Version) schemas.PeerState {
	var blob *NewBlob
	if v.Key = call.Key; !v.DeleteMarker {
		blob = new(f.blob("x"))
	}
	merged, err := f.Merge(f.t.Context(), call, v, blob)
	require.NoError(f.t, err)
	return merged.State
}

// keyContents is all that peers must agree on.
type keyContents struct {
	versions   []Version
	tombstones []string
}

func (f *fixture) contents(key string) (c keyContents) {
	ctx := f.t.Context()
	listed, err := f.Versions(ctx, Range{Bucket: testBucket, Prefix: key, Limit: 100}, "")
	require.NoError(f.t, err)
	for i, v := range listed {
		v, err := f.Version(ctx, testBucket, key, string(v.ID))
		require.NoError(f.t, err)
		require.Equal(f.t, i == 0, v.Latest)
		if v.Key = ""; !v.DeleteMarker {
			v.Content.Parts[0].Blob = ""
		}
		c.versions = append(c.versions, v)
	}
	objects, err := f.Objects(ctx, Range{Bucket: testBucket, Prefix: key, Limit: 1})
	require.NoError(f.t, err)
	require.Equal(f.t, len(listed) > 0 && !listed[0].DeleteMarker, len(objects) > 0)
	if len(objects) > 0 {
		objects[0].Revision = listed[0].Revision
		require.Equal(f.t, listed[0], objects[0])
	}
	c.tombstones, err = list(f.read(ctx), scanOne[string], `SELECT id FROM "tombstones" WHERE bucket = $1 AND key = $2 ORDER BY id`, testBucket, keyBytes(key))
	require.NoError(f.t, err)
	return c
}

// Each key stands for one peer's state of a key, so that one store serves for all.
func TestMergeIsCommutativeAssociativeAndIdempotent(t *testing.T) {
	t.Parallel()
	f, keys := newFixture(t), 0
	f.configure(VersioningEnabled)
	merged := func(states ...keyContents) keyContents {
		keys++
		call := callFrom(paris, fmt.Sprintf("%08d", keys))
		for _, state := range states {
			for _, v := range state.versions {
				f.merge(call, v)
			}
			for _, id := range state.tombstones {
				require.NoError(t, f.MergeRemoval(t.Context(), call, Stamp(id)))
			}
		}
		return f.contents(call.Key)
	}
	state := rapid.Custom(func(t *rapid.T) (c keyContents) {
		for _, n := range rapid.SliceOfN(rapid.IntRange(0, 3), 0, 3).Draw(t, "versions") {
			c.versions = append(c.versions, foreign(n, rapid.IntRange(0, 2).Draw(t, "edits")))
		}
		for _, n := range rapid.SliceOfN(rapid.IntRange(0, 3), 0, 1).Draw(t, "tombstones") {
			c.tombstones = append(c.tombstones, string(foreign(n, 0).ID))
		}
		return c
	})
	for seed := range 40 {
		a, b, c := state.Example(3*seed), state.Example(3*seed+1), state.Example(3*seed+2)
		ab := merged(a, b)
		require.Equal(t, ab, merged(b, a), "commutative, seed %d", seed)
		require.Equal(t, merged(ab, c), merged(a, merged(b, c)), "associative, seed %d", seed)
		require.Equal(t, ab, merged(ab, ab, a), "idempotent, seed %d", seed)
		for _, v := range ab.versions {
			require.NotContains(t, ab.tombstones, string(v.ID))
		}
	}
}

func (f *fixture) sitesOwed(key string) (sites []string) {
	sites, err := list(f.read(f.t.Context()), scanOne[string], `SELECT DISTINCT site FROM "replicas" WHERE key = $1 AND status = 'PENDING' ORDER BY site`, keyBytes(key))
	require.NoError(f.t, err)
	return sites
}

// push ends all that a key owes a peer.
func (f *fixture) push(site, key string) {
	target := schemas.Target{Site: site, Bucket: testBucket, Key: key}
	for {
		work, err := f.Owed(f.t.Context(), target, Policy{Peer: true})
		require.NoError(f.t, err)
		if work.Step == schemas.StepNone {
			return
		}
		result := schemas.Result{VersionID: work.VersionID, Revision: work.Revision, Outcome: schemas.OutcomeCompleted, SiteVersionID: work.VersionID}
		receipt, err := f.WriteBack(f.t.Context(), target, result, time.Minute)
		require.NoError(f.t, err)
		require.False(f.t, receipt.Stale)
	}
}

func TestAChangeGoesOnOnlyToThoseThatItsSenderDoesNotServe(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.peer()
	f.merge(callFrom(paris, "chain"), foreign(0, 0))
	require.Equal(t, []string{testSite, "oslo"}, f.sitesOwed("chain"))
	f.merge(callFrom(paris, "mesh", sitePeer("oslo").Name()), foreign(0, 0))
	require.Equal(t, []string{testSite}, f.sitesOwed("mesh"))

	f.push("oslo", "chain")
	drain[schemas.Entry](f, schemas.TopicReplication)
	f.merge(callFrom(oslo, "chain"), foreign(0, 0))
	require.Empty(t, drain[schemas.Entry](f, schemas.TopicReplication), "what changes nothing is owed to nobody")

	f.merge(callFrom(oslo, "chain"), foreign(0, 1))
	require.Equal(t, []string{testSite, "paris"}, f.sitesOwed("chain"))
	require.NoError(t, f.MergeRemoval(t.Context(), callFrom(paris, "chain"), foreign(0, 0).ID))
	require.Equal(t, []string{"oslo"}, f.sitesOwed("chain"), "a removal goes to peers only")
}

func TestAWriteAfterAPeersVersionFromTheFutureIsCurrent(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	ahead := Version{Bucket: testBucket, ID: StampAt(f.Now().Add(10*time.Minute), "x"), DeleteMarker: true}
	f.merge(callFrom(paris, "k"), ahead)
	require.True(t, f.put("k", "later").Latest)

	ahead.ID = StampAt(f.Now().Add(365*24*time.Hour), "a broken clock")
	f.merge(callFrom(paris, "k"), ahead)
	require.Greater(t, f.put("k", "later").ID, ahead.ID)
	require.Less(t, f.put("another", "1").ID.Time().Sub(f.Now()), MaxLead, "it does not spread")
}

func TestTheWriteBackOfAVersionDoesNotEndItsRemoval(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.peer()
	v, target := f.put("k", "1"), schemas.Target{Site: "paris", Bucket: testBucket, Key: "k"}
	work, err := f.Owed(t.Context(), target, Policy{Peer: true})
	require.NoError(t, err)
	f.delete("k", v.ID)
	receipt, err := f.WriteBack(t.Context(), target, schemas.Result{VersionID: work.VersionID, Revision: work.Revision, Outcome: schemas.OutcomeCompleted}, time.Minute)
	require.NoError(t, err)
	require.True(t, receipt.Stale)
	require.Contains(t, f.sitesOwed("k"), "paris")

	f.push("paris", "k")
	events := drain[schemas.StatusEvent](f, schemas.TopicStatus)
	require.Len(t, events, 1)
	require.True(t, events[0].IsRemoval)
}

func TestAVersionInPartsAsksOnlyForThoseThatHaveNotCome(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	call, v := callFrom(paris, "k"), foreign(0, 0)
	v.Key, v.Size, v.Content.Parts = "k", 3, []Part{{Size: 1}, {Size: 1}, {Size: 1}}
	send := func(number int) error {
		blob := f.blob("x")
		return f.PutPart(t.Context(), IncomingUpload(testBucket, "k", v.ID), UploadPart{Part: Part{Blob: blob.Name, Size: 1}, Number: number}, blob)
	}
	lacking := func() []int {
		merged, err := f.Merge(t.Context(), call, v, nil)
		require.NoError(t, err)
		return merged.Parts
	}
	require.Equal(t, []int{1, 2, 3}, lacking())
	require.NoError(t, send(2))
	require.Equal(t, []int{1, 3}, lacking())
	uploads, err := f.Uploads(t.Context(), Range{Bucket: testBucket, Limit: 10}, "")
	require.NoError(t, err)
	require.Empty(t, uploads, "clients do not see it")

	require.NoError(t, f.MergeRemoval(t.Context(), call, v.ID))
	require.ErrorIs(t, send(1), ErrNoUpload)
	require.Empty(t, lacking())
	require.Empty(t, f.contents("k").versions)
	require.Len(t, f.condemned(f.Now().Add(time.Hour)), 1, "the part that had come is let go")
}

// exercisePeers runs the queries of the busy paths with peers.
func (f *fixture) exercisePeers() {
	ctx := f.t.Context()
	f.peer()
	f.merge(callFrom(paris, "p"), foreign(0, 0))
	f.merge(callFrom(paris, "p"), foreign(0, 1))
	f.push("oslo", "p")
	require.NoError(f.t, f.MergeRemoval(ctx, callFrom(paris, "p"), foreign(0, 0).ID))
	f.push("oslo", "p")
	bucket, err := f.Bucket(ctx, testBucket)
	require.NoError(f.t, err)
	_, err = f.Offered(ctx, bucket, []schemas.PeerEntry{{Key: "p", VersionID: string(foreign(0, 0).ID), Revision: "r"}})
	require.NoError(f.t, err)
	_, err = f.Exchanged(ctx, testBucket, "paris", schemas.PeerEntry{Key: "a"}, schemas.PeerEntry{Key: "z"})
	require.NoError(f.t, err)
	_, err = f.Tombstones(ctx, bucket, schemas.PeerEntry{}, "", 10)
	require.NoError(f.t, err)
}
