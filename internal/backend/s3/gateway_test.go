package s3_test

import (
	"net/http"
	"path/filepath"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/credentials"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/internal/backend/s3"
	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/metadata"
	routes "github.com/afterbeat/afterbeat/routes/s3"
)

// gatewaySite returns a bucket of Afterbeat's own gateway, and a function that turns its versioning on.
func gatewaySite(t *testing.T) (*s3.Site, func()) {
	store, err := metadata.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "metadata.db"), time.Now)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	disk, err := file.Open(t.TempDir())
	require.NoError(t, err)
	options := serve(t, routes.NewHandler(routes.Options{
		Gateway:  gateway.New(store, blobs.New(blobs.Options{Metadata: store, Locations: []blobs.Location{blobs.Local(disk)}, Delay: time.Hour}), nil, zerolog.Nop()),
		Verifier: auth.NewVerifier(auth.StaticKeys{{AccessKey: accessKey, SecretKey: secretKey}}, time.Now),
		Reserved: http.NotFoundHandler(),
		Log:      zerolog.Nop(),
	}).ServeHTTP)
	client := sdk.New(sdk.Options{
		BaseEndpoint: &options.Endpoint, Region: "us-east-1", UsePathStyle: true,
		Credentials: credentials.NewStaticCredentialsProvider(accessKey, secretKey, ""),
	})
	_, err = client.CreateBucket(t.Context(), &sdk.CreateBucketInput{Bucket: &options.Bucket})
	require.NoError(t, err)
	return smallPages(t, options), func() {
		_, err := client.PutBucketVersioning(t.Context(), &sdk.PutBucketVersioningInput{
			Bucket: &options.Bucket, VersioningConfiguration: &types.VersioningConfiguration{Status: types.BucketVersioningStatusEnabled},
		})
		require.NoError(t, err)
	}
}

func smallPages(t *testing.T, options s3.Options) *s3.Site {
	site := newSite(t, options)
	site.SetPageSize(backendtest.PageSize)
	return site
}

func TestCatalogOfAGatewayConforms(t *testing.T) {
	site, enable := gatewaySite(t)
	enable()
	backendtest.Catalog(t, site, true)
}

func TestCatalogOfAGatewayConformsOnceVersioningIsOn(t *testing.T) {
	site, enable := gatewaySite(t)
	backendtest.LateVersioning(t, site, enable)
}
