package delivery

import (
	"context"
	"io"

	"github.com/afterbeat/afterbeat/schemas"
)

// Read opens a span of a source version, with its MD5. A negative length reads to the end.
func (s *Service) Read(ctx context.Context, target schemas.Target, versionID string, span schemas.Span) (schemas.Body, error) {
	if versionID == "" {
		return schemas.Body{}, badRequest("a read needs a version id")
	}
	version, err := s.options.Metadata.Version(ctx, target.Bucket, target.Key, versionID)
	if err != nil {
		return schemas.Body{}, classed(err)
	}
	if span.Length < 0 {
		span.Length = version.Size - span.Offset
	}
	if version.DeleteMarker || span.Offset < 0 || span.Length < 0 || span.Length > version.Size-span.Offset {
		return schemas.Body{}, badRequest("the version does not have those bytes")
	}
	body, err := s.options.Blobs.OpenBody(ctx, version.Content.Parts, span)
	if err != nil {
		return schemas.Body{}, classed(err)
	}
	body.ReadCloser = classedReader{body.ReadCloser}
	return body, nil
}

// classedReader gives a class to the errors that show in mid-stream.
type classedReader struct{ io.ReadCloser }

func (r classedReader) Read(p []byte) (int, error) {
	n, err := r.ReadCloser.Read(p)
	return n, classed(err)
}
