//go:build integration

package s3_test

import (
	"crypto/rand"
	"errors"
	"flag"
	"io"
	"mime"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/internal/backend/s3"
	"github.com/afterbeat/afterbeat/schemas"
)

// TestMain lifts the default of one parallel test a core, since these tests mostly wait for the server.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "16"); err != nil {
		panic(err)
	}
	m.Run()
}

// bucket is a new bucket on the test server, read with the SDK as it comes.
type bucket struct {
	options s3.Options
	client  *sdk.Client
	name    *string
}

func newBucket(t *testing.T) bucket {
	t.Helper()
	setting := func(name string) string {
		value := os.Getenv(name)
		require.NotEmpty(t, value, "set %s; test/services/ceph starts a server and prints its endpoint and keys", name)
		return value
	}
	options := s3.Options{
		Endpoint:  setting("AFTERBEAT_TEST_S3_ENDPOINT"),
		AccessKey: setting("AFTERBEAT_TEST_S3_ACCESS_KEY"),
		SecretKey: setting("AFTERBEAT_TEST_S3_SECRET_KEY"),
		Bucket:    "site-" + strings.ToLower(rand.Text()),
		Region:    "us-east-1",
		PathStyle: true,
	}
	client := sdk.New(sdk.Options{
		BaseEndpoint: &options.Endpoint, Region: options.Region, UsePathStyle: true,
		Credentials: credentials.NewStaticCredentialsProvider(options.AccessKey, options.SecretKey, ""),
	})
	_, err := client.CreateBucket(t.Context(), &sdk.CreateBucketInput{Bucket: &options.Bucket})
	require.NoError(t, err)
	return bucket{options: options, client: client, name: &options.Bucket}
}

func (b bucket) setVersioning(t *testing.T, status types.BucketVersioningStatus) {
	t.Helper()
	_, err := b.client.PutBucketVersioning(t.Context(), &sdk.PutBucketVersioningInput{
		Bucket: b.name, VersioningConfiguration: &types.VersioningConfiguration{Status: status},
	})
	require.NoError(t, err)
}

func (b bucket) Get(t *testing.T, key, versionID string) *backendtest.Replica {
	t.Helper()
	var version *string
	if versionID != "" {
		version = &versionID
	}
	object, err := b.client.GetObject(t.Context(), &sdk.GetObjectInput{Bucket: b.name, Key: &key, VersionId: version})
	if _, absent := errors.AsType[*types.NoSuchKey](err); absent {
		return nil
	}
	require.NoError(t, err, "%q", key)
	defer object.Body.Close()
	data, err := io.ReadAll(object.Body)
	require.NoError(t, err)
	tagging, err := b.client.GetObjectTagging(t.Context(), &sdk.GetObjectTaggingInput{Bucket: b.name, Key: &key, VersionId: version})
	require.NoError(t, err)

	attributes := schemas.Attributes{
		ContentType:        aws.ToString(object.ContentType),
		ContentEncoding:    aws.ToString(object.ContentEncoding),
		ContentDisposition: aws.ToString(object.ContentDisposition),
		ContentLanguage:    aws.ToString(object.ContentLanguage),
		CacheControl:       aws.ToString(object.CacheControl),
		Expires:            aws.ToString(object.ExpiresString),
	}
	for name, value := range object.Metadata {
		value, err := new(mime.WordDecoder).DecodeHeader(value)
		require.NoError(t, err)
		attributes.Metadata = append(attributes.Metadata, schemas.Pair{Name: name, Value: value})
	}
	for _, tag := range tagging.TagSet {
		attributes.Tags = append(attributes.Tags, schemas.Pair{Name: *tag.Key, Value: *tag.Value})
	}
	byName := func(a, b schemas.Pair) int { return strings.Compare(a.Name, b.Name) }
	slices.SortFunc(attributes.Metadata, byName)
	slices.SortFunc(attributes.Tags, byName)
	return &backendtest.Replica{Data: data, Attributes: attributes}
}

func (b bucket) Keys(t *testing.T) (keys []string) {
	t.Helper()
	page, err := b.client.ListObjectsV2(t.Context(), &sdk.ListObjectsV2Input{Bucket: b.name, EncodingType: types.EncodingTypeUrl})
	require.NoError(t, err)
	require.False(t, aws.ToBool(page.IsTruncated))
	for _, object := range page.Contents {
		key, err := url.QueryUnescape(*object.Key)
		require.NoError(t, err)
		keys = append(keys, key)
	}
	return keys
}
