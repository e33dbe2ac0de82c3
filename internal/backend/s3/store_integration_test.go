//go:build integration

package s3_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"testing"
	"testing/iotest"

	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/schemas"
)

func TestHomeConformsAndGivesItsSpaceBack(t *testing.T) {
	t.Parallel()
	for name, history := range map[string][]types.BucketVersioningStatus{
		"Unversioned": nil,
		"Versioned":   {types.BucketVersioningStatusEnabled},
		"Suspended":   {types.BucketVersioningStatusEnabled, types.BucketVersioningStatusSuspended},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			far := newBucket(t)
			for _, status := range history {
				far.setVersioning(t, status)
			}
			site := smallPages(t, far.options)
			store := site.Store(blobPrefix)
			require.NoError(t, writeZeros(t, store, large))
			require.Equal(t, make([]byte, large), far.Get(t, blobPrefix+blob, "").Data)
			// Another tool's delete hides this one behind a marker.
			require.NoError(t, writeZeros(t, site.Store("hidden/"), 1))
			require.NoError(t, errorOf(site.Delete(t.Context(), "hidden/"+blob)))

			require.NoError(t, store.Remove(t.Context(), blob))
			require.NoError(t, site.Store("hidden/").Remove(t.Context(), blob))
			left, err := far.client.ListObjectVersions(t.Context(), &sdk.ListObjectVersionsInput{Bucket: far.name})
			require.NoError(t, err)
			require.Empty(t, left.Versions)
			require.Empty(t, left.DeleteMarkers)

			backendtest.Store(t, store)
		})
	}
}

func TestHomeWithoutItsBucketLacksNoBlob(t *testing.T) {
	t.Parallel()
	options := newBucket(t).options
	options.Bucket += "-not"
	site := newSite(t, options)
	store := site.Store(blobPrefix)
	backendtest.RequireLacksNothing(t, store)
	backendtest.RequireShelfFails(t, schemas.Refused, site)
	for _, err := range []error{
		writeZeros(t, store, large), errorOf(store.Read(t.Context(), blob, schemas.Span{Length: 1})), store.Remove(t.Context(), blob),
	} {
		require.Equal(t, "NoSuchBucket", backendtest.RequireClass(t, schemas.Refused, err).Code)
	}
}

func TestBlobBeyondOneRequestGoesInPartsAndLeavesNoneBehind(t *testing.T) {
	t.Parallel()
	const part = 5 << 20
	far := newBucket(t)
	site := newSite(t, far.options)
	site.SetPartSize(part)
	store, data := site.Store(blobPrefix), make([]byte, part+1)
	_, _ = rand.Read(data) // documented never to fail

	spoilt := io.MultiReader(bytes.NewReader(data), iotest.ErrReader(iotest.ErrTimeout))
	require.ErrorIs(t, store.Write(t.Context(), blob, spoilt, part+1), iotest.ErrTimeout)
	require.Nil(t, far.Get(t, blobPrefix+blob, ""))
	require.NoError(t, store.Remove(t.Context(), blob))
	open, err := far.client.ListMultipartUploads(t.Context(), &sdk.ListMultipartUploadsInput{Bucket: far.name})
	require.NoError(t, err)
	require.Empty(t, open.Uploads)

	require.NoError(t, store.Write(t.Context(), blob, bytes.NewReader(data), part+1))
	require.True(t, bytes.Equal(data, far.Get(t, blobPrefix+blob, "").Data))
	stat, err := store.Stat(t.Context(), blob)
	require.NoError(t, err)
	require.Equal(t, backend.Stat{Size: part + 1}, stat)
}

func TestShelfConforms(t *testing.T) {
	t.Parallel()
	for _, versioned := range []bool{false, true} {
		t.Run(fmt.Sprint("versioned=", versioned), func(t *testing.T) {
			t.Parallel()
			far := newBucket(t)
			if versioned {
				far.setVersioning(t, types.BucketVersioningStatusEnabled)
			}
			backendtest.Shelf(t, smallPages(t, far.options), versioned)
		})
	}
}
