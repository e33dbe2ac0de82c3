//go:build integration

package s3_test

import (
	"fmt"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/internal/backend/s3"
	"github.com/afterbeat/afterbeat/schemas"
)

func TestVersionedBucketConforms(t *testing.T) {
	t.Parallel()
	far := newBucket(t)
	far.setVersioning(t, types.BucketVersioningStatusEnabled)
	backendtest.Site(t, newSite(t, far.options), true, far)
}

func TestSuspendedBucketConforms(t *testing.T) {
	t.Parallel()
	far := newBucket(t)
	far.setVersioning(t, types.BucketVersioningStatusEnabled)
	far.setVersioning(t, types.BucketVersioningStatusSuspended)
	backendtest.Site(t, newSite(t, far.options), false, far)
}

func TestUnversionedBucketConforms(t *testing.T) {
	t.Parallel()
	far := newBucket(t)
	backendtest.Site(t, newSite(t, far.options), false, far)
}

func TestNullVersionStaysApartOnceVersioningIsOn(t *testing.T) {
	t.Parallel()
	far := newBucket(t)
	site := newSite(t, far.options)
	require.NoError(t, put(t, site, []byte("null")))
	far.setVersioning(t, types.BucketVersioningStatusEnabled)
	require.NoError(t, put(t, site, []byte("newer")))

	tags := []schemas.Pair{{Name: "k", Value: "v"}}
	require.NoError(t, site.SetTags(t.Context(), key, "", tags))
	require.Equal(t, tags, far.Get(t, key, "null").Attributes.Tags)
	require.Empty(t, far.Get(t, key, "").Attributes.Tags)

	id, err := site.Delete(t.Context(), key)
	require.NoError(t, err)
	holding, err := site.Current(t.Context(), key)
	require.NoError(t, err)
	require.Equal(t, schemas.Holding{IsDeleteMarker: true, SiteVersionID: id}, holding)
}

func TestWrongSettingsAreRefusedWithTheirCause(t *testing.T) {
	t.Parallel()
	far := newBucket(t)
	require.NoError(t, newSite(t, far.options).Probe(t.Context()))
	for code, spoil := range map[string]func(*s3.Options){
		"NoSuchBucket":          func(o *s3.Options) { o.Bucket += "-not" },
		"InvalidAccessKeyId":    func(o *s3.Options) { o.AccessKey += "not" },
		"SignatureDoesNotMatch": func(o *s3.Options) { o.SecretKey += "not" },
	} {
		options := far.options
		spoil(&options)
		site := newSite(t, options)
		backendtest.RequireReadsFail(t, schemas.Refused, site)
		for name, call := range calls(t, site) {
			t.Run(code+"/"+name, func(t *testing.T) {
				require.Equal(t, code, backendtest.RequireClass(t, schemas.Refused, call()).Code)
			})
		}
	}
	require.Empty(t, far.Keys(t))
}

func TestCatalogConforms(t *testing.T) {
	t.Parallel()
	for _, versioned := range []bool{false, true} {
		t.Run(fmt.Sprint("versioned=", versioned), func(t *testing.T) {
			t.Parallel()
			far := newBucket(t)
			if versioned {
				far.setVersioning(t, types.BucketVersioningStatusEnabled)
			}
			backendtest.Catalog(t, smallPages(t, far.options), versioned)
		})
	}
}

func TestCatalogConformsOnceVersioningIsOn(t *testing.T) {
	t.Parallel()
	far := newBucket(t)
	backendtest.LateVersioning(t, smallPages(t, far.options), func() { far.setVersioning(t, types.BucketVersioningStatusEnabled) })
}
