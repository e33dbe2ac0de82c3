// Package bucket owns the tests' view of a bucket on any S3 server, through the AWS SDK with its
// default settings. A call that fails, fails the test.
package bucket

import (
	"context"
	"crypto/rand"
	"net/http"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/harness"
)

// Bucket is a bucket and a client for its server.
type Bucket struct {
	Name   string
	Client *s3.Client
}

// Open returns a bucket without asking whether it exists.
func Open(endpoint harness.Endpoint, name string) Bucket {
	return Bucket{Name: name, Client: s3.New(s3.Options{
		BaseEndpoint: &endpoint.URL,
		Region:       "us-east-1",
		UsePathStyle: true,
		Credentials:  credentials.NewStaticCredentialsProvider(endpoint.AccessKey, endpoint.SecretKey, ""),
		// A retry would hide an error, and could write a version that the test does not know of.
		// Without retries, a connection must not be kept past a restart of its server.
		Retryer:    aws.NopRetryer{},
		HTTPClient: &http.Client{Timeout: harness.Patience, Transport: &http.Transport{DisableKeepAlives: true, DisableCompression: true}},
	})}
}

// NewName returns a name that no bucket has.
func NewName() string { return "test-" + strings.ToLower(rand.Text()[:12]) }

// Create makes the bucket.
func (b Bucket) Create(t testing.TB) {
	t.Helper()
	require.NoError(t, b.TryCreate(t.Context(), ""))
}

// CreateVersioned makes the bucket and turns versioning on.
func (b Bucket) CreateVersioned(t testing.TB) {
	t.Helper()
	require.NoError(t, b.TryCreateVersioned(t.Context(), ""))
}

// TryCreate is Create in a location, or in the default one if that is empty.
func (b Bucket) TryCreate(ctx context.Context, location string) error {
	in := &s3.CreateBucketInput{Bucket: &b.Name}
	if location != "" {
		in.CreateBucketConfiguration = &types.CreateBucketConfiguration{LocationConstraint: types.BucketLocationConstraint(location)}
	}
	_, err := b.Client.CreateBucket(ctx, in)
	return err
}

// TryCreateVersioned is TryCreate, and turns versioning on.
func (b Bucket) TryCreateVersioned(ctx context.Context, location string) error {
	if err := b.TryCreate(ctx, location); err != nil {
		return err
	}
	return b.enableVersioning(ctx)
}

// EnableVersioning turns versioning on.
func (b Bucket) EnableVersioning(t testing.TB) {
	t.Helper()
	require.NoError(t, b.enableVersioning(t.Context()))
}

func (b Bucket) enableVersioning(ctx context.Context) error {
	_, err := b.Client.PutBucketVersioning(ctx, &s3.PutBucketVersioningInput{
		Bucket: &b.Name, VersioningConfiguration: &types.VersioningConfiguration{Status: types.BucketVersioningStatusEnabled},
	})
	return err
}
