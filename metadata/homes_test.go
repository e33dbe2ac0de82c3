package metadata

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

// gatewayOn has a disk of its own as the default pool, and shares a cloud bucket.
func gatewayOn(disk string) Gateway {
	return Gateway{
		Name: "on " + disk, Homes: map[string]string{"local": disk, "cloud": "bucket"},
		Pools: map[string]schemas.PoolMap{"default": mapOf("local"), "local": mapOf("local"), "cloud": mapOf("cloud")},
	}
}

func mapOf(locations ...string) (m schemas.PoolMap) {
	for _, location := range locations {
		m.Members = append(m.Members, schemas.Member{Location: location, Weight: 1})
	}
	return m
}

func TestLocationMayLeaveOrBeAwayUnlessItHasSoleCopies(t *testing.T) {
	f := newFixture(t)
	both := gatewayOn("disk A")
	both.Pools["default"] = mapOf("local", "cloud")
	require.NoError(t, f.Attach(t.Context(), both))
	_, blob := f.putOn("k", []string{"cloud"}, "local")
	require.NoError(t, f.Detach(t.Context()))

	without := gatewayOn("disk A")
	delete(without.Homes, "cloud")
	require.ErrorContains(t, f.Attach(t.Context(), without), `has sole copies on the location "cloud"`)
	require.NoError(t, f.AddCopy(t.Context(), blob.Name, f.reserved("local"), "cloud"))
	require.NoError(t, f.Attach(t.Context(), without))
	require.NoError(t, f.Detach(t.Context()))

	both.Homes["local"] = "disk B"
	require.NoError(t, f.Attach(t.Context(), both))
	require.True(t, f.IsForeign("local"))
	pools, err := f.Pools(t.Context())
	require.NoError(t, err)
	require.EqualValues(t, []int64{1, 3}, []int64{pools[0].Version, pools[1].Version}, "only the map of default has changed")
}

func TestGatewayWithAnotherDiskIsRefusedWhileABucketLivesThere(t *testing.T) {
	f := newFixture(t)
	require.NoError(t, f.Attach(t.Context(), gatewayOn("disk A")))
	require.NoError(t, f.Detach(t.Context()))

	err := f.Attach(t.Context(), gatewayOn("disk B"))
	require.EqualError(t, err, `the bucket "photos" lives in "default", on disk A, which the gateway on disk B cannot reach: it has disk B there`)
	require.ErrorContains(t, f.Attach(t.Context(), Gateway{Name: "bare"}), `"default", which the config of the gateway bare does not have`)

	require.NoError(t, f.DeleteBucket(t.Context(), testBucket))
	require.NoError(t, f.Attach(t.Context(), gatewayOn("disk B")))
	require.NoError(t, f.CreateBucket(t.Context(), testBucket, "default"))
}

func TestRedefinedPoolStillNeedsTheDiskThatHoldsItsBytes(t *testing.T) {
	f := newFixture(t)
	require.NoError(t, f.Attach(t.Context(), gatewayOn("disk A")))
	f.put("in the metadata", "x")
	v, _ := f.putOn("k", []string{"local"})
	require.NoError(t, f.Detach(t.Context()))

	elsewhere := gatewayOn("disk B")
	elsewhere.Pools["default"] = elsewhere.Pools["cloud"]
	require.ErrorAs(t, f.Attach(t.Context(), elsewhere), new(*UnreachableError))

	f.delete("k", v.ID)
	require.NoError(t, f.Attach(t.Context(), elsewhere))
}

func TestAccessKeyExistsUntilItIsDeleted(t *testing.T) {
	f := newFixture(t)
	key, err := f.CreateAccessKey(t.Context(), AccessKey{ID: "A", Secret: "s", Name: "backup", Grant: Grant{ReadOnly: true, Buckets: []string{testBucket}}})
	require.NoError(t, err)
	stored, err := f.AccessKey(t.Context(), "A")
	require.NoError(t, err)
	require.Equal(t, key, stored)
	listed, err := f.AccessKeys(t.Context(), "", 10)
	require.NoError(t, err)
	require.Equal(t, []AccessKey{key}, listed)

	require.NoError(t, f.DeleteAccessKey(t.Context(), "A"))
	require.ErrorIs(t, f.DeleteAccessKey(t.Context(), "A"), ErrNoAccessKey)
	for _, id := range []string{"A", "A\x00\xff"} {
		_, err = f.AccessKey(t.Context(), id)
		require.ErrorIs(t, err, ErrNoAccessKey)
	}
}

func TestHomeKeepsItsFirstMarkerUntilItIsBoundToOtherStorage(t *testing.T) {
	f := newFixture(t)
	require.NoError(t, f.Attach(t.Context(), gatewayOn("disk A")))
	require.NoError(t, f.CreateBucket(t.Context(), "first", "default"))
	_, err := f.MarkHome(t.Context(), "local", "collected")
	require.ErrorIs(t, err, ErrNoBlob)
	first := f.reserved("local").Name
	for i, marker := range []string{first, f.reserved("local").Name} {
		holds, err := f.MarkHome(t.Context(), "local", marker)
		require.NoError(t, err)
		require.Equal(t, first, holds)
		require.NoError(t, f.CreateBucket(t.Context(), []string{"second", "third"}[i], "default"))
	}
	marker, bound, err := f.HomeMarker(t.Context(), "local")
	require.NoError(t, err)
	require.True(t, bound)
	require.Equal(t, first, marker)
}

func TestImportedObjectIsNeverRemovedFromStorageThatItDidNotComeFrom(t *testing.T) {
	f := newFixture(t)
	require.NoError(t, f.Attach(t.Context(), gatewayOn("disk A")))
	require.NoError(t, f.CreateBucket(t.Context(), "adopted", "cloud"))
	write := f.writeOf("k", "x")
	write.Bucket, write.Blob.Copies = "adopted", []Copy{{Location: "cloud", Object: "k", ETag: "tag"}}
	_, err := f.Put(t.Context(), write)
	require.NoError(t, err)
	_, err = f.Delete(t.Context(), "adopted", "k", "", nil)
	require.NoError(t, errors.Join(err, f.DeleteBucket(t.Context(), "adopted"), f.Detach(t.Context())))

	repointed := gatewayOn("disk A")
	repointed.Homes["cloud"] = "a mirror of the bucket"
	require.NoError(t, f.Attach(t.Context(), repointed))
	f.advance(time.Hour)
	require.Len(t, f.condemned(f.Now()), 1)
	require.Empty(t, f.doomed("cloud"))
}
