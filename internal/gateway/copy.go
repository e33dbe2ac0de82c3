package gateway

import (
	"context"

	"github.com/afterbeat/afterbeat/internal/checksum"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/schemas"
)

// CopySource is the version that a copy reads.
type CopySource struct {
	Ref
	Conditions Conditions
}

// CopyRequest is a CopyObject.
type CopyRequest struct {
	Source CopySource
	Bucket string
	Key    string
	// Attributes gives the content headers and metadata if ReplaceMetadata, and the tags if ReplaceTags.
	Attributes      schemas.Attributes
	ReplaceMetadata bool
	ReplaceTags     bool
	// Algorithm is the checksum that the copy is to have. Empty keeps the source's.
	Algorithm  checksum.Algorithm
	Conditions Conditions
}

func (g *Gateway) copySource(ctx context.Context, source CopySource) (Object, error) {
	object, err := g.Head(ctx, source.Ref)
	if object.DeleteMarker && source.VersionID != "" {
		return Object{}, s3error.New(s3error.InvalidRequest, "The source of a copy cannot be a delete marker.")
	}
	if err != nil {
		return Object{}, err
	}
	return object, source.Conditions.checkCopySource(object.Version)
}

// Copy writes a version with another's bytes. Within a pool it shares the source's blobs, and so
// keeps its parts and ETag.
func (g *Gateway) Copy(ctx context.Context, request CopyRequest) (copied, source Object, err error) {
	if source, err = g.copySource(ctx, request.Source); err != nil {
		return Object{}, Object{}, err
	}
	if request.Source.Ref == (Ref{Bucket: request.Bucket, Key: request.Key}) && !request.ReplaceMetadata && request.Algorithm == "" {
		return Object{}, Object{}, s3error.New(s3error.InvalidRequest, "An object cannot be copied onto itself without replacing its metadata.")
	}
	attributes := source.Attributes
	if request.ReplaceMetadata {
		attributes = request.Attributes
	}
	if attributes.Tags = source.Attributes.Tags; request.ReplaceTags {
		attributes.Tags = request.Attributes.Tags
	}
	bucket, write, err := g.prepareWrite(ctx, request.Bucket, request.Key, attributes, request.Conditions)
	if err != nil {
		return Object{}, Object{}, err
	}
	book, err := g.ledger(ctx, bucket)
	if err != nil {
		return Object{}, Object{}, err
	}

	algorithm := checksum.Algorithm(source.Content.Checksum.Algorithm)
	if source.remote == nil && bucket.Pool == source.Content.Pool && (request.Algorithm == "" || request.Algorithm == algorithm) {
		write.Size, write.ETag, write.Content = source.Size, source.ETag, source.Content
		copied, err = commit(ctx, book, write)
		return copied, source, err
	}
	if request.Algorithm != "" {
		algorithm = request.Algorithm
	}
	body, err := g.Open(ctx, source, schemas.Span{Length: source.Size})
	if err != nil {
		return Object{}, Object{}, err
	}
	defer body.Close()
	copied, err = g.put(ctx, book, bucket.Pool, write, Payload{Body: body, Size: source.Size, Algorithm: algorithm})
	return copied, source, err
}

// CopyPart writes a part from a span of another version, or from all of it if span is nil.
func (g *Gateway) CopyPart(ctx context.Context, ref UploadRef, number int, from CopySource, span *schemas.Span) (part WrittenPart, source Object, err error) {
	if source, err = g.copySource(ctx, from); err != nil {
		return WrittenPart{}, Object{}, err
	}
	if span == nil {
		span = &schemas.Span{Length: source.Size}
	}
	if span.Offset < 0 || span.Length < 0 || span.Length > source.Size-span.Offset {
		return WrittenPart{}, Object{}, s3error.New(s3error.InvalidRange, "The range is not within the source, which has %d bytes.", source.Size)
	}
	body, err := g.Open(ctx, source, *span)
	if err != nil {
		return WrittenPart{}, Object{}, err
	}
	defer body.Close()
	part, err = g.PutPart(ctx, ref, number, Payload{Body: body, Size: span.Length})
	return part, source, err
}
