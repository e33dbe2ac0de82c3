package azure

import (
	"context"
	"encoding/hex"
	"io"
	"math"
	"net/http"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/bloberror"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/ranged"
	"github.com/afterbeat/afterbeat/schemas"
)

// Describe implements backend.Catalog. It also describes an archived blob, which Open refuses.
func (s *Site) Describe(ctx context.Context, key, versionID string) (backend.Description, error) {
	client, err := s.version(key, versionID)
	if err != nil {
		return backend.Description{}, s.classify(err)
	}
	reply, err := s.properties(ctx, client, versionID)
	if err != nil {
		return backend.Description{}, err
	}
	attributes, err := withTags(ctx, client, reply)
	if err != nil {
		return backend.Description{}, s.classify(err, bloberror.BlobNotFound)
	}
	return backend.Description{Size: value(reply.ContentLength), MD5: hex.EncodeToString(reply.ContentMD5), Attributes: attributes}, nil
}

// withTags returns the attributes in a blob's properties, and its tags.
func withTags(ctx context.Context, client *blockblob.Client, reply blob.GetPropertiesResponse) (schemas.Attributes, error) {
	attributes := attributesOf(reply)
	if value(reply.TagCount) > 0 {
		tags, err := client.GetTags(ctx, nil)
		if err != nil {
			return schemas.Attributes{}, err
		}
		for _, tag := range tags.BlobTagSet {
			attributes.Tags = append(attributes.Tags, schemas.Pair{Name: unescape(value(tag.Key), tagMark), Value: unescape(value(tag.Value), tagMark)})
		}
	}
	return backend.Sorted(attributes), nil
}

// Open implements backend.Catalog.
func (s *Site) Open(ctx context.Context, key, versionID string, span schemas.Span) (io.ReadCloser, error) {
	if err := ranged.Check(span); err != nil {
		return nil, err
	}
	if span.Length == 0 {
		return http.NoBody, nil
	}
	client, err := s.version(key, versionID)
	if err != nil {
		return nil, s.classify(err)
	}
	reply, err := download(ctx, client, span, nil)
	switch {
	case bloberror.HasCode(err, bloberror.InvalidRange):
		// The refusal does not say which version is too short.
		if _, err := s.properties(ctx, client, versionID); err != nil {
			return nil, err
		}
		return http.NoBody, nil
	case err != nil:
		return nil, s.classify(err, bloberror.BlobNotFound)
	case value(reply.VersionID) != versionID:
		_ = reply.Body.Close()
		return nil, s.noSuchVersion()
	}
	return streamOf(reply, span, func(err error) error { return s.classify(err) })
}

// version returns the client of a version, or of the current blob if the id is empty. So the reply's id
// has to be checked: a blob that has one is not the version without.
func (s *Site) version(key, versionID string) (*blockblob.Client, error) {
	client, err := s.blob(key)
	if err != nil || versionID == "" {
		return client, err
	}
	return client.WithVersionID(versionID)
}

func (s *Site) properties(ctx context.Context, client *blockblob.Client, versionID string) (blob.GetPropertiesResponse, error) {
	reply, err := client.GetProperties(ctx, nil)
	if err == nil && value(reply.VersionID) != versionID {
		err = s.noSuchVersion()
	}
	return reply, s.classify(err, bloberror.BlobNotFound)
}

func (s *Site) noSuchVersion() error {
	return schemas.Errorf(schemas.Missing, string(bloberror.BlobNotFound), "container %q has another version under this key than the one that was asked for", s.options.Container)
}

func download(ctx context.Context, client *blockblob.Client, span schemas.Span, conditions *blob.AccessConditions) (blob.DownloadStreamResponse, error) {
	// To the SDK a count of 0 means the rest of the blob. An empty span still has to find the blob.
	wanted := blob.HTTPRange{Offset: span.Offset, Count: max(span.Length, 1)}
	if wanted.Count >= math.MaxInt64-span.Offset {
		wanted.Count = 0
	}
	return client.DownloadStream(ctx, &blob.DownloadStreamOptions{Range: wanted, AccessConditions: conditions})
}

func streamOf(reply blob.DownloadStreamResponse, span schemas.Span, fault func(error) error) (io.ReadCloser, error) {
	length := int64(-1)
	if reply.ContentLength != nil {
		length = *reply.ContentLength
	}
	return ranged.Stream(span, ranged.Reply{Body: reply.Body, ContentRange: value(reply.ContentRange), ContentLength: length}, fault)
}
