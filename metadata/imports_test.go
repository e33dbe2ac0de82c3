package metadata

import (
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

const shelf = "shelf"

// plain is an object on the shelf that was modified some time from now.
func (f *fixture) plain(key, etag string, from time.Duration) Import {
	object := Copy{Location: shelf, Object: key, ETag: etag, Modified: f.Now().Add(from).UTC().Truncate(time.Second), Reason: ReasonImport}
	return Import{ETag: etag, Blob: NewBlob{Blob: Blob{Name: f.NewBlobName(), Pool: "default", Bucket: testBucket, Key: key, Size: 5, Copies: []Copy{object}}}}
}

func (f *fixture) offer(i Import) Obstacle {
	foreseen, err := f.Obstacle(f.t.Context(), i.Blob.Bucket, i.Blob.Key, i.object())
	require.NoError(f.t, err)
	obstacle, err := f.Import(f.t.Context(), i)
	require.NoError(f.t, err)
	require.Equal(f.t, foreseen, obstacle)
	return obstacle
}

func (f *fixture) imported(key string) Import {
	i := f.plain(key, "a", -time.Hour)
	require.Empty(f.t, f.offer(i))
	return i
}

func (f *fixture) versionsOf(key string) []Version {
	versions, err := f.read(f.t.Context()).history(Blob{Bucket: testBucket, Key: key})
	require.NoError(f.t, err)
	return versions
}

func (f *fixture) reimport(was, now Import) Uptake {
	uptake, err := f.Reimport(f.t.Context(), was.Blob.Blob, was.object(), now)
	require.NoError(f.t, err)
	return uptake
}

func (f *fixture) share(from Import, key string) {
	v := from.version(from.Blob.Name)
	_, err := f.Put(f.t.Context(), Write{Bucket: testBucket, Key: key, Size: v.Size, ETag: v.ETag, Content: v.Content})
	require.NoError(f.t, err)
}

// collect does to the metadata what two days of collection would, and returns the shelf's strays.
func (f *fixture) collect() []Stray {
	f.advance(time.Second)
	f.condemned(f.Now())
	_, err := f.CollectTombstones(f.t.Context(), -48*time.Hour, 100)
	require.NoError(f.t, err)
	return f.doomed(shelf)
}

func (f *fixture) exerciseImports() {
	first, second, third := f.imported("i"), f.plain("i", "b", 0), f.plain("i", "b", time.Hour)
	f.offer(f.plain("k", "a", 0))
	f.reimport(first, second)
	f.reimport(second, third)
	_, err := f.DropImport(f.t.Context(), second.Blob.Blob, third.object())
	require.NoError(f.t, err)
	_, err = f.Knows(f.t.Context(), shelf, "00")
	require.NoError(f.t, err)
}

func TestImportIsAVersionThatIsOwedLikeAnyOther(t *testing.T) {
	f := newFixture(t)
	i := f.plain("k", "0123-2", -time.Hour)
	i.Blob.Owed, i.Attributes = []string{"other"}, schemas.Attributes{ContentType: "image/png"}
	require.Empty(t, f.offer(i))

	v := f.versionsOf("k")[0]
	require.Equal(t, i.object().Modified, v.Modified)
	require.Equal(t, i.Attributes, v.Attributes)
	work := f.owed("k")
	require.Equal(t, string(v.ID), work.VersionID)
	require.Empty(t, work.MD5, "its ETag is no digest")
	_, owed, err := f.Move(t.Context(), schemas.BlobTarget{Location: "other", Blob: i.Blob.Name})
	require.NoError(t, err)
	require.True(t, owed)
}

func TestOneObjectIsImportedOnceWhoeverAsks(t *testing.T) {
	f := newFixture(t)
	require.NoError(t, f.CreateBucket(t.Context(), "second", "default"))
	obstacles := make([]Obstacle, 8)
	var offers sync.WaitGroup
	for n := range obstacles {
		i := f.plain("k", "a", 0)
		i.Blob.Bucket = []string{testBucket, "second"}[n%2]
		offers.Go(func() {
			var err error
			obstacles[n], err = f.Import(t.Context(), i)
			assert.NoError(t, err)
		})
	}
	offers.Wait()
	require.ElementsMatch(t, []Obstacle{"", "ours", "ours", "ours", "ours", "ours", "ours", "ours"}, obstacles)
}

func TestDeletedImportIsBarredAtEveryStageOfItsRemoval(t *testing.T) {
	f := newFixture(t)
	f.configure(VersioningOff)
	first := f.imported("k")
	f.delete("k", "")
	require.Equal(t, ObstacleOurs, f.offer(f.plain("k", "a", -time.Hour)), "while its blob waits")
	strays := f.collect()
	require.Equal(t, []Stray{first.object().Stray()}, strays)
	require.Equal(t, ObstacleOurs, f.offer(f.plain("k", "b", time.Hour)), "while it is a stray")

	require.NoError(t, f.Forget(t.Context(), nil, strays))
	require.Equal(t, ObstacleDeleted, f.offer(f.plain("k", "b", -time.Minute)), "changed before the delete")
	require.Empty(t, f.offer(f.plain("k", "c", time.Minute)), "changed after it")
	require.Empty(t, f.collect())
}

func TestObjectThatWasPassedOverOutlastsTheTombstone(t *testing.T) {
	f := newFixture(t)
	f.configure(VersioningOff)
	shadowed, buried := f.plain("shadowed", "a", -time.Hour), f.plain("buried", "a", -time.Hour)
	f.put("shadowed", "ours")
	f.put("buried", "ours")
	f.delete("buried", "")
	require.Equal(t, ObstacleShadowed, f.offer(shadowed))
	require.Equal(t, ObstacleDeleted, f.offer(buried))
	f.delete("shadowed", "")

	require.Empty(t, f.collect(), "neither is ours to remove")
	for _, i := range []Import{shadowed, buried} {
		require.Equal(t, ObstacleDeleted, f.offer(i))
		require.Empty(t, f.offer(f.plain(i.Blob.Key, "b", 0)))
	}
}

func TestDeleteMarkerKeepsAnObjectOut(t *testing.T) {
	f := newFixture(t)
	f.delete("k", "")
	require.Equal(t, ObstacleShadowed, f.offer(f.plain("k", "a", time.Hour)))
}

func TestReimportHandsTheObjectToTheNewBlob(t *testing.T) {
	for _, versioning := range []Versioning{VersioningOff, VersioningEnabled, VersioningSuspended} {
		f := newFixture(t)
		f.configure(versioning)
		was, now := f.imported("k"), f.plain("k", "b", 0)
		f.share(was, "k")
		uptake := f.reimport(was, now)
		require.NotEmpty(t, uptake.Removed)
		require.False(t, uptake.Orphaned)
		versions := f.versionsOf("k")
		require.Len(t, versions, 1)
		require.True(t, versions[0].Latest && versions[0].holds(now.Blob.Blob))
		require.Empty(t, f.collect(), "the old blob's end must not remove the new one's object")

		_, err := f.Reimport(t.Context(), was.Blob.Blob, was.object(), f.plain("k", "c", 0))
		require.ErrorIs(t, err, ErrCopiesChanged)
	}
}

func TestReimportTellsOfKeysThatSharedTheOldBytes(t *testing.T) {
	f := newFixture(t)
	was := f.imported("k")
	f.share(was, "copied")
	touched := f.plain("k", "a", 0)
	require.Zero(t, f.reimport(was, touched), "the same bytes serve all")
	require.Len(t, f.versionsOf("k"), 2)
	require.Equal(t, []string{shelf}, f.reread(was.Blob.Blob).On())

	touched.Blob.Name = was.Blob.Name
	uptake := f.reimport(touched, f.plain("k", "b", time.Hour))
	require.Len(t, uptake.Removed, 2)
	require.True(t, uptake.Orphaned)
	require.Empty(t, f.reread(was.Blob.Blob).On())
	require.Len(t, f.versionsOf("copied"), 1)
}

func TestReimportYieldsToALaterWrite(t *testing.T) {
	f := newFixture(t)
	was := f.imported("k")
	later := f.put("k", "ours")
	_, err := f.Reimport(t.Context(), was.Blob.Blob, was.object(), f.plain("k", "b", time.Hour))
	require.ErrorIs(t, err, ErrSuperseded)

	uptake, err := f.DropImport(t.Context(), was.Blob.Blob, was.object())
	require.NoError(t, err)
	require.Len(t, uptake.Removed, 1)
	require.Equal(t, []Version{later}, f.versionsOf("k"))
}

func TestDroppedImportExposesNoOlderVersion(t *testing.T) {
	f := newFixture(t)
	was, now := f.plain("k", "a", -time.Hour), f.plain("k", "b", 0)
	was.Blob.Copies = append(was.Blob.Copies, Copy{Location: "local", Body: []byte("bytes")})
	require.Empty(t, f.offer(was))
	require.Empty(t, f.reimport(was, now).Removed, "it has another copy")

	_, err := f.DropImport(t.Context(), now.Blob.Blob, now.object())
	require.NoError(t, err)
	versions := f.versionsOf("k")
	require.Len(t, versions, 2)
	require.True(t, versions[0].DeleteMarker && versions[0].Latest && versions[1].holds(was.Blob.Blob))
	require.Empty(t, f.collect())
}

func TestNameIsKnownFromItsReservationUntilItIsForgotten(t *testing.T) {
	f := newFixture(t)
	f.configure(VersioningOff)
	knows := func(location, name string) bool {
		known, err := f.Knows(t.Context(), location, name)
		require.NoError(t, err)
		return known
	}
	require.True(t, knows(shelf, f.reserved(shelf).Name))
	_, blob := f.putOn("k", []string{shelf})
	name := blob.Copies[0].Name
	require.True(t, knows(shelf, name))
	require.False(t, knows("other", name))
	f.delete("k", "")
	strays := f.collect()
	require.True(t, knows(shelf, name))
	require.NoError(t, f.Forget(t.Context(), strays, nil))
	require.False(t, knows(shelf, name))
}

func TestImportThatAPeerHasOutlivesItsObject(t *testing.T) {
	f := newFixture(t)
	f.peer()
	for key, follow := range map[string]func(Import){
		"changed": func(was Import) { f.reimport(was, f.plain("changed", "b", 0)) },
		"gone": func(was Import) {
			_, err := f.DropImport(t.Context(), was.Blob.Blob, was.object())
			require.NoError(t, err)
		},
	} {
		was := f.imported(key)
		f.push("paris", key)
		follow(was)
		versions := f.versionsOf(key)
		require.Len(t, versions, 2, key)
		require.Equal(t, key == "gone", versions[0].DeleteMarker)
		require.True(t, versions[1].holds(was.Blob.Blob))
	}
}
