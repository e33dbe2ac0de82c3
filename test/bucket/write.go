package bucket

import (
	"bytes"
	"context"
	"net/url"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"
)

// TryPut is Put for a write that may fail.
func (b Bucket) TryPut(ctx context.Context, key string, object Object) (Version, error) {
	h := object.Headers
	out, err := b.Client.PutObject(ctx, &s3.PutObjectInput{
		Bucket: &b.Name, Key: &key, Body: bytes.NewReader(object.Body), Metadata: object.Metadata, Tagging: tagHeader(object.Tags),
		ContentType: optional(h.ContentType), ContentEncoding: optional(h.ContentEncoding), ContentLanguage: optional(h.ContentLanguage),
		ContentDisposition: optional(h.ContentDisposition), CacheControl: optional(h.CacheControl), Expires: optional(h.Expires),
	})
	if err != nil {
		return Version{}, err
	}
	return Version{Key: key, ID: aws.ToString(out.VersionId), Object: object}, nil
}

// Put writes an object in one request.
func (b Bucket) Put(t testing.TB, key string, object Object) Version {
	t.Helper()
	version, err := b.TryPut(t.Context(), key, object)
	require.NoError(t, err)
	return version
}

// Upload is a multipart upload whose parts have all been sent.
type Upload struct {
	ID      string
	version Version
	parts   []types.CompletedPart
}

// SendParts begins an upload, and sends the object in parts of the given size.
func (b Bucket) SendParts(t testing.TB, key string, object Object, partSize int) Upload {
	t.Helper()
	upload, err := b.sendParts(t.Context(), key, object, partSize)
	require.NoError(t, err)
	return upload
}

func (b Bucket) sendParts(ctx context.Context, key string, object Object, partSize int) (Upload, error) {
	h := object.Headers
	begun, err := b.Client.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{
		Bucket: &b.Name, Key: &key, Metadata: object.Metadata, Tagging: tagHeader(object.Tags),
		ContentType: optional(h.ContentType), ContentEncoding: optional(h.ContentEncoding), ContentLanguage: optional(h.ContentLanguage),
		ContentDisposition: optional(h.ContentDisposition), CacheControl: optional(h.CacheControl), Expires: optional(h.Expires),
	})
	if err != nil {
		return Upload{}, err
	}
	upload := Upload{ID: *begun.UploadId, version: Version{Key: key, Object: object}}
	for start := 0; start < len(object.Body); start += partSize {
		number := aws.Int32(int32(len(upload.parts) + 1))
		part, err := b.Client.UploadPart(ctx, &s3.UploadPartInput{
			Bucket: &b.Name, Key: &key, UploadId: begun.UploadId, PartNumber: number,
			Body: bytes.NewReader(object.Body[start:min(start+partSize, len(object.Body))]),
		})
		if err != nil {
			return Upload{}, err
		}
		upload.parts = append(upload.parts, types.CompletedPart{PartNumber: number, ETag: part.ETag})
	}
	return upload, nil
}

// PutInParts writes an object by multipart upload.
func (b Bucket) PutInParts(t testing.TB, key string, object Object, partSize int) Version {
	t.Helper()
	version, err := b.TryPutInParts(t.Context(), key, object, partSize)
	require.NoError(t, err)
	return version
}

// TryPutInParts is PutInParts for a write that may fail.
func (b Bucket) TryPutInParts(ctx context.Context, key string, object Object, partSize int) (Version, error) {
	upload, err := b.sendParts(ctx, key, object, partSize)
	if err != nil {
		return Version{}, err
	}
	out, err := b.Client.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
		Bucket: &b.Name, Key: &key, UploadId: &upload.ID, MultipartUpload: &types.CompletedMultipartUpload{Parts: upload.parts},
	})
	if err != nil {
		return Version{}, err
	}
	upload.version.ID = aws.ToString(out.VersionId)
	return upload.version, nil
}

// CopySource names a version of the bucket as the source of a copy.
func (b Bucket) CopySource(from Version) *string {
	return aws.String(b.Name + "/" + url.PathEscape(from.Key) + "?versionId=" + from.ID)
}

// Copy copies a version with all its attributes.
func (b Bucket) Copy(t testing.TB, from Version, key string) Version {
	t.Helper()
	out, err := b.Client.CopyObject(t.Context(), &s3.CopyObjectInput{Bucket: &b.Name, Key: &key, CopySource: b.CopySource(from)})
	require.NoError(t, err)
	return Version{Key: key, ID: aws.ToString(out.VersionId), Object: from.Object}
}

// TryDelete is Delete for a request that may fail.
func (b Bucket) TryDelete(ctx context.Context, key string) (Version, error) {
	out, err := b.Client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &b.Name, Key: &key})
	if err != nil {
		return Version{}, err
	}
	return Version{Key: key, ID: aws.ToString(out.VersionId), Marker: aws.ToBool(out.DeleteMarker)}, nil
}

// Delete deletes a key, and returns the marker that a versioned bucket then has.
func (b Bucket) Delete(t testing.TB, key string) Version {
	t.Helper()
	marker, err := b.TryDelete(t.Context(), key)
	require.NoError(t, err)
	return marker
}

// DeleteBatch deletes keys in one request, and returns their markers.
func (b Bucket) DeleteBatch(t testing.TB, keys ...string) (markers []Version) {
	t.Helper()
	batch := &types.Delete{}
	for _, key := range keys {
		batch.Objects = append(batch.Objects, types.ObjectIdentifier{Key: &key})
	}
	out, err := b.Client.DeleteObjects(t.Context(), &s3.DeleteObjectsInput{Bucket: &b.Name, Delete: batch})
	require.NoError(t, err)
	require.Len(t, out.Deleted, len(keys))
	for _, deleted := range out.Deleted {
		markers = append(markers, Version{Key: *deleted.Key, ID: aws.ToString(deleted.DeleteMarkerVersionId), Marker: aws.ToBool(deleted.DeleteMarker)})
	}
	return markers
}

// Remove deletes a version by its id.
func (b Bucket) Remove(t testing.TB, version Version) {
	t.Helper()
	_, err := b.Client.DeleteObject(t.Context(), &s3.DeleteObjectInput{Bucket: &b.Name, Key: &version.Key, VersionId: &version.ID})
	require.NoError(t, err)
}

// Retag replaces a version's tags, or removes them if given none. It returns the version as it is then.
func (b Bucket) Retag(t testing.TB, version Version, tags map[string]string) Version {
	t.Helper()
	var err error
	if len(tags) == 0 {
		_, err = b.Client.DeleteObjectTagging(t.Context(), &s3.DeleteObjectTaggingInput{Bucket: &b.Name, Key: &version.Key, VersionId: &version.ID})
	} else {
		_, err = b.Client.PutObjectTagging(t.Context(), &s3.PutObjectTaggingInput{
			Bucket: &b.Name, Key: &version.Key, VersionId: &version.ID, Tagging: &types.Tagging{TagSet: tagSet(tags)},
		})
	}
	require.NoError(t, err)
	version.Tags = tags
	return version
}

func tagSet(tags map[string]string) (set []types.Tag) {
	for name, value := range tags {
		set = append(set, types.Tag{Key: &name, Value: &value})
	}
	return set
}

func tagHeader(tags map[string]string) *string {
	values := url.Values{}
	for name, value := range tags {
		values.Set(name, value)
	}
	return optional(strings.ReplaceAll(values.Encode(), "+", "%20"))
}

func optional[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}
