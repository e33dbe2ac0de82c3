package gcs

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/hex"
	"io"
	"net/http"
	"strconv"

	"google.golang.org/api/storage/v1"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/ranged"
	"github.com/afterbeat/afterbeat/schemas"
)

// Describe implements backend.Catalog.
func (s *Site) Describe(ctx context.Context, key, id string) (backend.Description, error) {
	object, err := s.find(ctx, key, id)
	if err != nil {
		return backend.Description{}, s.classify(err)
	}
	return descriptionOf(object)
}

func descriptionOf(object *storage.Object) (backend.Description, error) {
	digest, err := digestOf(object)
	if err != nil {
		return backend.Description{}, err
	}
	return backend.Description{Size: int64(object.Size), MD5: digest, Attributes: backend.Sorted(attributesOf(object))}, nil
}

// Open implements backend.Catalog.
func (s *Site) Open(ctx context.Context, key, id string, span schemas.Span) (io.ReadCloser, error) {
	if err := ranged.Check(span); err != nil {
		return nil, err
	}
	if span.Length == 0 {
		return http.NoBody, nil
	}
	call, err := s.version(ctx, key, id)
	if err != nil {
		return nil, err
	}
	stream, err := download(call, span, func(err error) error { return s.classify(err) })
	if hasStatus(err, http.StatusNotFound) {
		// A download's 404 is plain text, like a proxy's.
		_, err = s.find(ctx, key, id)
		err = cmp.Or[error](err, unexpected("the object's bytes were not found, and yet it is there"))
	}
	return stream, s.classify(err)
}

// version returns the request for a version. Only a bucket without versioning has one without an id.
func (s *Site) version(ctx context.Context, key, id string) (*storage.ObjectsGetCall, error) {
	versioned, err := s.prepare(ctx, key)
	if err != nil {
		return nil, err
	}
	call := s.objects.Get(s.bucket, key).Context(ctx)
	if id == "" && !versioned {
		return call, nil
	}
	number, err := strconv.ParseInt(id, 10, 64)
	if err != nil || number <= 0 {
		return nil, s.noSuchVersion()
	}
	return call.Generation(number), nil
}

func (s *Site) find(ctx context.Context, key, id string) (*storage.Object, error) {
	call, err := s.version(ctx, key, id)
	if err != nil {
		return nil, err
	}
	object, err := described(call.Do())
	return object, s.explainVersion(ctx, err)
}

// explainVersion tells a version that has gone from a bucket that has.
func (s *Site) explainVersion(ctx context.Context, err error) error {
	if isNotFound(err) {
		return cmp.Or(s.Probe(ctx), s.noSuchVersion())
	}
	return err
}

func (s *Site) noSuchVersion() error {
	return schemas.Errorf(schemas.Missing, "NoSuchVersion", "bucket %q does not have that version", s.bucket)
}

// download opens a span. Fault classes the errors of the stream, and not that of the request.
func download(call *storage.ObjectsGetCall, span schemas.Span, fault func(error) error) (io.ReadCloser, error) {
	call.Header().Set("Range", ranged.Header(span))
	response, err := call.Download()
	if hasStatus(err, http.StatusRequestedRangeNotSatisfiable) {
		return http.NoBody, nil
	}
	if err != nil {
		return nil, err
	}
	return streamOf(response, span, fault)
}

func streamOf(response *http.Response, span schemas.Span, fault func(error) error) (_ io.ReadCloser, err error) {
	reply := ranged.Reply{Body: response.Body, ContentRange: response.Header.Get("Content-Range"), ContentLength: response.ContentLength}
	switch stored := response.Header.Get("X-Goog-Stored-Content-Encoding"); {
	case reply.ContentRange == "" && (response.StatusCode != http.StatusOK || response.Header.Get("X-Goog-Generation") == ""):
		err = unexpected("the reply is not the range that was asked for")
	case stored != "" && (stored == "gzip") != (response.Header.Get("Content-Encoding") == "gzip"):
		err = unexpected("the reply's bytes are not in the encoding in which they are stored")
	default:
		return ranged.Stream(span, reply, fault)
	}
	_ = response.Body.Close()
	return nil, err
}

// digestOf returns an object's MD5 in hex. A composed object has none.
func digestOf(object *storage.Object) (string, error) {
	digest, err := base64.StdEncoding.DecodeString(object.Md5Hash)
	if err != nil {
		return "", unexpected("an object's MD5 is not in base64")
	}
	return hex.EncodeToString(digest), nil
}
