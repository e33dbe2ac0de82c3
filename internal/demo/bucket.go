package demo

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	partBytes = 16 << 20
	maxParts  = 10000
)

// bucket is a bucket as the AWS SDK sees it.
type bucket struct {
	name      *string
	client    *s3.Client
	transport *http.Transport
}

// newBucket gives the SDK all that it needs, so that it consults no variable, profile or proxy.
func newBucket(endpoint Endpoint, name string) *bucket {
	transport := &http.Transport{MaxIdleConnsPerHost: transfers, DisableCompression: true}
	return &bucket{name: &name, transport: transport, client: s3.New(s3.Options{
		BaseEndpoint: &endpoint.URL,
		Region:       "us-east-1",
		UsePathStyle: true,
		Credentials:  credentials.NewStaticCredentialsProvider(endpoint.Key.AccessKey.Reveal(), endpoint.Key.SecretKey.Reveal(), ""),
		HTTPClient:   &http.Client{Transport: transport},
		// A file is read once, and hashed as it goes. Checksums and retries would each rewind it.
		Retryer:                    aws.NopRetryer{},
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenRequired,
		ResponseChecksumValidation: aws.ResponseChecksumValidationWhenRequired,
	})}
}

func (b *bucket) close() { b.transport.CloseIdleConnections() }

// create makes the bucket, with versioning.
func (b *bucket) create(ctx context.Context) error {
	if _, err := b.client.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: b.name}); err != nil {
		return err
	}
	_, err := b.client.PutBucketVersioning(ctx, &s3.PutBucketVersioningInput{
		Bucket: b.name, VersioningConfiguration: &types.VersioningConfiguration{Status: types.BucketVersioningStatusEnabled},
	})
	return err
}

func (b *bucket) replicateTo(ctx context.Context, site string) error {
	_, err := b.client.PutBucketReplication(ctx, &s3.PutBucketReplicationInput{
		Bucket: b.name,
		ReplicationConfiguration: &types.ReplicationConfiguration{Role: new("demo"), Rules: []types.ReplicationRule{{
			Status:                  types.ReplicationRuleStatusEnabled,
			Priority:                new(int32(1)),
			Filter:                  &types.ReplicationRuleFilter{},
			DeleteMarkerReplication: &types.DeleteMarkerReplication{Status: types.DeleteMarkerReplicationStatusEnabled},
			Destination:             &types.Destination{Bucket: new("arn:aws:s3:::" + DestinationBucket), StorageClass: types.StorageClass(site)},
		}}},
	})
	return err
}

// put streams size bytes to a key, in parts if they are many.
func (b *bucket) put(ctx context.Context, key string, body io.Reader, size int64) error {
	unsigned := s3.WithAPIOptions(v4.SwapComputePayloadSHA256ForUnsignedPayloadMiddleware)
	if size <= partBytes {
		input := &s3.PutObjectInput{Bucket: b.name, Key: &key, ContentLength: &size}
		if size > 0 {
			input.Body = io.LimitReader(body, size)
		}
		_, err := b.client.PutObject(ctx, input, unsigned)
		return err
	}
	begun, err := b.client.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{Bucket: b.name, Key: &key})
	if err != nil {
		return err
	}
	// An upload that fails is left open: its server's whole folder is about to go.
	var parts []types.CompletedPart
	for left, each := size, max(partBytes, size/maxParts+1); left > 0; left -= each {
		number, length := int32(len(parts)+1), min(left, each)
		part, err := b.client.UploadPart(ctx, &s3.UploadPartInput{
			Bucket: b.name, Key: &key, UploadId: begun.UploadId, PartNumber: &number, Body: io.LimitReader(body, length), ContentLength: &length,
		}, unsigned)
		if err != nil {
			return err
		}
		parts = append(parts, types.CompletedPart{PartNumber: &number, ETag: part.ETag})
	}
	_, err = b.client.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
		Bucket: b.name, Key: &key, UploadId: begun.UploadId, MultipartUpload: &types.CompletedMultipartUpload{Parts: parts},
	})
	return err
}

// replication returns what HEAD says of a key's replica: its status, and its version id at the site.
func (b *bucket) replication(ctx context.Context, key, site string) (schemas.Status, string, error) {
	head, err := b.client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: b.name, Key: &key})
	if err != nil {
		return "", "", fmt.Errorf("look at %q: %w", key, err)
	}
	return schemas.Status(head.ReplicationStatus), head.Metadata[site+"-version-id"], nil
}

// digest reads a key, and returns the SHA-256 of its bytes.
func (b *bucket) digest(ctx context.Context, key string) (sum [sha256.Size]byte, err error) {
	object, err := b.client.GetObject(ctx, &s3.GetObjectInput{Bucket: b.name, Key: &key})
	if err != nil {
		return sum, err
	}
	defer object.Body.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, object.Body)
	return [sha256.Size]byte(hash.Sum(nil)), err
}
