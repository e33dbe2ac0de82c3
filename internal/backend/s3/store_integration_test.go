//go:build integration

package s3_test

import (
	"testing"

	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/schemas"
)

func TestHomeConformsAndGivesItsSpaceBack(t *testing.T) {
	for name, history := range map[string][]types.BucketVersioningStatus{
		"Unversioned": nil,
		"Versioned":   {types.BucketVersioningStatusEnabled},
		"Suspended":   {types.BucketVersioningStatusEnabled, types.BucketVersioningStatusSuspended},
	} {
		t.Run(name, func(t *testing.T) {
			far := newBucket(t)
			for _, status := range history {
				far.setVersioning(t, status)
			}
			site := newSite(t, far.options)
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
	options := newBucket(t).options
	options.Bucket += "-not"
	store := newSite(t, options).Store(blobPrefix)
	for _, err := range []error{
		writeZeros(t, store, large), errorOf(store.Read(t.Context(), blob, schemas.Span{Length: 1})), store.Remove(t.Context(), blob),
	} {
		require.Equal(t, "NoSuchBucket", backendtest.RequireClass(t, schemas.Refused, err).Code)
	}
}
