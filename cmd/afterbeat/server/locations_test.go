package server_test

import (
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	smithyhttp "github.com/aws/smithy-go/transport/http"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/test/bucket"
)

func loadLocations(t *testing.T, dir, text string) config.Config {
	path := filepath.Join(dir, config.DefaultFile)
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	loaded, err := config.Load(path, os.LookupEnv)
	require.NoError(t, err)
	return loaded
}

func createIn(t *testing.T, b bucket.Bucket, pool string) bucket.Bucket {
	_, err := b.Client.CreateBucket(t.Context(), &s3.CreateBucketInput{
		Bucket: &b.Name, CreateBucketConfiguration: &types.CreateBucketConfiguration{LocationConstraint: types.BucketLocationConstraint(pool)},
	})
	require.NoError(t, err)
	_, err = b.Client.PutBucketVersioning(t.Context(), &s3.PutBucketVersioningInput{
		Bucket: &b.Name, VersioningConfiguration: &types.VersioningConfiguration{Status: types.BucketVersioningStatusEnabled},
	})
	require.NoError(t, err)
	return b
}

func getRange(t *testing.T, b bucket.Bucket, key, span string) ([]byte, error) {
	out, err := b.Client.GetObject(t.Context(), &s3.GetObjectInput{Bucket: &b.Name, Key: &key, Range: new("bytes=" + span)})
	if err != nil {
		return nil, err
	}
	defer out.Body.Close()
	return io.ReadAll(out.Body)
}

func TestBucketLivesOnAnotherS3Server(t *testing.T) {
	const part = 5 << 20
	far := servertest.Start(t, servertest.Options(t))
	rack := far.Bucket("rack")
	rack.CreateVersioned(t)
	site, link := far.Site(t, "rack")
	options := servertest.Options(t, site)
	options.Settings.CollectDelay = time.Millisecond
	options.Config.Locations = []config.Location{site.Location, {Name: "disk", Type: config.TypeFile, File: config.FileDetails{Path: t.TempDir()}}}
	source := servertest.Start(t, options)
	photos, near := createIn(t, source.Bucket("photos"), "rack"), createIn(t, source.Bucket("near"), "disk")
	blobs := func() []bucket.Version { return rack.Contents(t, backend.ReservedPrefix)[1:] } // the first is the marker
	requireBytes := func(want []byte, b bucket.Bucket, key, span string) {
		t.Helper()
		got, err := getRange(t, b, key, span)
		require.NoError(t, err)
		require.True(t, assert.ObjectsAreEqual(want, got), "%s of %s/%s", span, b.Name, key)
	}
	copyTo := func(to, from bucket.Bucket, version bucket.Version, key string) {
		_, err := to.Client.CopyObject(t.Context(), &s3.CopyObjectInput{Bucket: &to.Name, Key: &key, CopySource: from.CopySource(version)})
		require.NoError(t, err)
		requireBytes(version.Body, to, key, "0-")
	}

	small := photos.Put(t, "small", bucket.Random(100))
	require.Len(t, blobs(), 1)
	require.Equal(t, small.Body, blobs()[0].Body)
	requireBytes(small.Body[10:20], photos, "small", "10-19")
	copyTo(photos, photos, small, "shared")
	require.Len(t, blobs(), 1)
	copyTo(photos, near, near.Put(t, "local", bucket.Random(300<<10)), "in")
	require.Len(t, blobs(), 2)

	photos.Replicate(t, bucket.Rule{Sites: "rack"})
	large := photos.PutInParts(t, "large", bucket.Random(part+100), part)
	requireBytes(large.Body[part-50:part+50], photos, "large", fmt.Sprintf("%d-%d", part-50, part+49))
	copyTo(near, photos, large, "out")
	source.Await(t, servertest.Settled)
	requireBytes(large.Body, rack, "large", "0-")

	link.Down()
	_, readErr := getRange(t, photos, "small", "0-")
	_, writeErr := photos.TryPut(t.Context(), "refused", bucket.Random(10))
	for _, err := range []error{readErr, writeErr} {
		var reply *smithyhttp.ResponseError
		require.ErrorAs(t, err, &reply)
		require.Equal(t, http.StatusServiceUnavailable, reply.HTTPStatusCode(), "%v", err)
	}
	photos.Head(t, small)
	requireBytes(large.Body, near, "out", "0-")
	require.NoError(t, link.Up())
	requireBytes(small.Body, photos, "small", "0-")

	versions := photos.List(t, "")
	require.Len(t, versions, 4)
	for _, version := range versions {
		photos.Remove(t, version)
	}
	servertest.Eventually(t, func(c *assert.CollectT) {
		left, err := rack.Client.ListObjectVersions(t.Context(), &s3.ListObjectVersionsInput{Bucket: &rack.Name, Prefix: new(backend.ReservedPrefix)})
		require.NoError(c, err)
		require.Empty(c, left.DeleteMarkers)
		require.Len(c, left.Versions, 1)
		require.EqualValues(c, 1, *left.Versions[0].Size, "only the marker stays")
	})
	requireBytes(large.Body, rack, "large", "0-")
	requireBytes(large.Body, near, "out", "0-")
}

func TestDefaultPoolCanLiveBehindAPrivateAuthority(t *testing.T) {
	far := servertest.Start(t, servertest.Options(t))
	rack := far.Bucket("rack")
	rack.Create(t)
	target, err := url.Parse(far.Addresses.S3URL())
	require.NoError(t, err)
	front := httptest.NewTLSServer(httputil.NewSingleHostReverseProxy(target))
	t.Cleanup(front.Close)
	dir, key := t.TempDir(), far.Credentials.User
	require.NoError(t, os.WriteFile(filepath.Join(dir, "ca.pem"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: front.Certificate().Raw}), 0o600))

	options := servertest.Options(t)
	options.Config = loadLocations(t, dir, fmt.Sprintf(`
locationConstraints:
  rack:
    type: aws_s3
    details: {awsEndpoint: %q, caFile: ca.pem, pathStyle: true, bucketName: rack, credentials: {accessKey: %q, secretKey: %q}}
pools: {default: {locations: [rack]}}
`, front.URL, key.AccessKey.Reveal(), key.SecretKey.Reveal()))
	photos := servertest.Start(t, options).Bucket("photos")
	photos.Create(t)
	written := photos.Put(t, "a", bucket.Random(10))
	blobs := rack.Contents(t, backend.ReservedPrefix)[1:] // the first is the marker
	require.Len(t, blobs, 1)
	require.Equal(t, written.Body, blobs[0].Body)
}

func TestEveryReadableLocationIsAHomeAndOnlyLocalIsInline(t *testing.T) {
	dir := t.TempDir()
	cfg := loadLocations(t, dir, `
locationConstraints:
  cold: {type: aws_s3, details: {awsEndpoint: "127.0.0.1:1", bucketName: a, storageClass: GLACIER, credentials: {accessKey: a, secretKey: b}}}
  google: {type: gcp, details: {gcpEndpoint: "http://127.0.0.1:1", bucketName: bbb, bucketMatch: true}}
  blue:
    type: azure
    details: {azureStorageEndpoint: "127.0.0.1:1/account", azureStorageAccountName: account, azureStorageAccessKey: YQ==, azureContainerName: ccc}
  disk: {type: file, sizeLimitGB: 0.5, details: {mountpaths: [disk]}}
replicationEndpoints: [{site: cold, type: aws_s3}, {site: google, type: gcp}, {site: blue, type: azure}]
pools: {default: {locations: [disk]}, near: {locations: [local]}}
`)
	_, err := server.CheckLocations(t.Context(), cfg, time.Second, false)
	require.NoError(t, err)
	require.NoDirExists(t, filepath.Join(dir, "disk"))

	locations, err := server.OpenLocations(cfg, time.Second)
	require.NoError(t, err)
	defer locations.Close()
	local, err := file.Open(t.TempDir())
	require.NoError(t, err)
	var homes []string
	for _, home := range locations.Homes(local, "id") {
		homes = append(homes, home.Name)
		require.Equal(t, home.Name == "local", home.Inline, home.Name)
		require.Equal(t, home.Name == "google" || home.Name == "blue", home.Shelf != nil && home.Shared, home.Name)
		require.Equal(t, home.Name == "disk", home.Limit == 5e8, home.Name)
	}
	require.Equal(t, []string{"local", "google", "blue", "disk"}, homes)
	var sites []string
	for _, site := range locations.Sites() {
		sites = append(sites, fmt.Sprintf("%s %s %t", site.Type, site.Bucket, site.BucketMatch))
	}
	require.Equal(t, []string{"aws_s3 a false", "gcp bbb true", "azure ccc false"}, sites)
}
