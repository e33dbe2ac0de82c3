package s3

import (
	"cmp"
	"context"
	"errors"
	"io"
	"iter"
	"net/http"
	"net/url"
	"time"

	sdk "github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/ranged"
	"github.com/afterbeat/afterbeat/schemas"
)

var _ backend.Shelf = (*Site)(nil)

// Objects implements backend.Shelf.
func (s *Site) Objects(ctx context.Context, prefix, resume string) iter.Seq2[[]backend.Object, error] {
	return s.current(ctx, scope{prefix: prefix, root: objectsRoot}, resume)
}

func (s *Site) current(ctx context.Context, of scope, resume string) iter.Seq2[[]backend.Object, error] {
	return func(yield func([]backend.Object, error) bool) {
		for groups, err := range s.walk(ctx, of, resume) {
			objects := make([]backend.Object, len(groups))
			for i, group := range groups {
				v := group.Rows[0].Version
				if v.etag == "" {
					objects, err = nil, &notS3{lacks: "ETag in one of its entries"}
					break
				}
				objects[i] = backend.Object{Key: group.Name, Size: v.Size, ETag: v.etag, Modified: v.Arrived.UTC().Truncate(time.Second), Resume: url.QueryEscape(group.Name)}
			}
			if !yield(objects, s.fault(ctx, err)) || err != nil {
				return
			}
		}
	}
}

// Object implements backend.Shelf.
func (s *Site) Object(ctx context.Context, key string) (backend.Object, backend.Description, error) {
	response, err := s.look(ctx, key)
	if err != nil {
		return backend.Object{}, backend.Description{}, err
	}
	defer response.Body.Close()
	modified, err := http.ParseTime(response.Header.Get("Last-Modified"))
	if err != nil {
		return backend.Object{}, backend.Description{}, s.classify(&notS3{lacks: "time of the last change"})
	}
	description, err := s.description(ctx, key, nil, response)
	if hasCode(err, "NoSuchKey") {
		return backend.Object{}, backend.Description{}, backend.ErrNotFound
	}
	return backend.Object{Key: key, Size: description.Size, ETag: etagOf(response), Modified: modified.UTC()}, description, s.fault(ctx, err)
}

// look returns the reply to a HEAD of the current object, or ErrNotFound.
func (s *Site) look(ctx context.Context, key string) (*http.Response, error) {
	response, err := s.head(ctx, key, nil)
	switch {
	case hasCode(err, "NoSuchKey"):
		return nil, backend.ErrNotFound
	case err != nil:
		return nil, s.fault(ctx, err)
	case etagOf(response) == "" || response.ContentLength < 0:
		response.Body.Close()
		return nil, s.classify(&notS3{lacks: "ETag or size"})
	}
	return response, nil
}

func etagOf(response *http.Response) string { return plainETag(new(response.Header.Get("Etag"))) }

// unchanged fails with ErrNotFound or ErrChanged unless the current object has the ETag.
func (s *Site) unchanged(ctx context.Context, key, etag string) error {
	response, err := s.look(ctx, key)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if etagOf(response) != etag {
		return backend.ErrChanged
	}
	return nil
}

// ReadObject implements backend.Shelf.
func (s *Site) ReadObject(ctx context.Context, key, etag string, span schemas.Span) (io.ReadCloser, error) {
	if err := ranged.Check(span); err != nil {
		return nil, err
	}
	response, err := s.read(ctx, http.MethodGet, key, nil, http.Header{"Range": {ranged.Header(span)}, "If-Match": {`"` + etag + `"`}})
	switch {
	case hasCode(err, "NoSuchKey"):
		return nil, backend.ErrNotFound
	case hasCode(err, "PreconditionFailed"):
		// A copy is written off for ErrChanged, so that takes another ETag and not just a refusal.
		return nil, cmp.Or(s.unchanged(ctx, key, etag), errWrittenMeanwhile())
	case hasCode(err, "InvalidRange"):
		// The refusal does not say which object is too short.
		if err := s.unchanged(ctx, key, etag); err != nil {
			return nil, err
		}
		return http.NoBody, nil
	case err != nil:
		return nil, s.fault(ctx, err)
	case etagOf(response) == "":
		response.Body.Close()
		return nil, s.classify(&notS3{lacks: "ETag"})
	case etagOf(response) != etag:
		response.Body.Close()
		return nil, backend.ErrChanged
	}
	return streamOf(response, span, func(err error) error { return s.fault(ctx, err) })
}

// RemoveObject implements backend.Shelf. It looks first, since some stores ignore the condition of a delete or
// refuse to take one. There, a write between the look and the delete is lost unless the bucket keeps versions.
func (s *Site) RemoveObject(ctx context.Context, key, etag string) error {
	if err := s.unchanged(ctx, key, etag); errors.Is(err, backend.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	_, err := s.client.DeleteObject(ctx, &sdk.DeleteObjectInput{Bucket: s.bucket, Key: &key, IfMatch: new(`"` + etag + `"`)})
	if hasCode(err, "NotImplemented") {
		_, err = s.client.DeleteObject(ctx, &sdk.DeleteObjectInput{Bucket: s.bucket, Key: &key})
	}
	switch {
	case hasCode(err, "NoSuchKey"):
		return nil
	case hasCode(err, "PreconditionFailed"):
		return backend.ErrChanged
	}
	return s.fault(ctx, err)
}
