package metadata

import (
	"testing"

	"github.com/stretchr/testify/require"
)

// gatewayOn has a disk of its own as the default pool, and shares a cloud bucket.
func gatewayOn(disk string) Gateway {
	local := Home{Location: "local", Identity: disk}
	return Gateway{Name: "on " + disk, Pools: map[string]Home{"default": local, "local": local, "cloud": {Location: "cloud", Identity: "bucket"}}}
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
	write := f.writeOf("k", "x")
	write.Blob.Copies = []Copy{{Location: "local", Key: write.Blob.Name}}
	written, err := f.Put(t.Context(), write)
	require.NoError(t, err)
	require.NoError(t, f.Detach(t.Context()))

	elsewhere := gatewayOn("disk B")
	elsewhere.Pools["default"] = elsewhere.Pools["cloud"]
	require.ErrorAs(t, f.Attach(t.Context(), elsewhere), new(*UnreachableError))

	f.delete("k", written.Version.ID)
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
	for _, marker := range []string{"first", "second"} {
		holds, err := f.MarkHome(t.Context(), "local", marker)
		require.NoError(t, err)
		require.Equal(t, "first", holds)
		require.NoError(t, f.CreateBucket(t.Context(), marker, "default"))
	}
	marker, bound, err := f.HomeMarker(t.Context(), "local")
	require.NoError(t, err)
	require.True(t, bound)
	require.Equal(t, "first", marker)
}
