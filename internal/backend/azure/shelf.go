package azure

import (
	"cmp"
	"context"
	"errors"
	"io"
	"iter"
	"net/http"
	"strings"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/bloberror"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/ranged"
	"github.com/afterbeat/afterbeat/schemas"
)

var _ backend.Shelf = (*Site)(nil)

// Objects implements backend.Shelf. It leaves out blobs with a name that no key maps to.
func (s *Site) Objects(ctx context.Context, prefix, resume string) iter.Seq2[[]backend.Object, error] {
	return s.current(ctx, scope{prefix: prefix}, resume)
}

func (s *Site) current(ctx context.Context, of scope, resume string) iter.Seq2[[]backend.Object, error] {
	return func(yield func([]backend.Object, error) bool) {
		for entries, err := range s.walk(ctx, of, resume) {
			objects := make([]backend.Object, len(entries))
			for i, e := range entries {
				v := e.rows[0].Version
				if v.etag == "" {
					objects, err = nil, unexpected("a listed blob has no ETag")
					break
				}
				objects[i] = backend.Object{Key: e.key, Size: v.Size, ETag: v.etag, Modified: v.modified, Resume: e.resume}
			}
			if !yield(objects, s.fault(ctx, err)) || err != nil {
				return
			}
		}
	}
}

// Object implements backend.Shelf. It gives no MD5: a writer can set Content-MD5 to anything.
func (s *Site) Object(ctx context.Context, key string) (backend.Object, backend.Description, error) {
	client, err := s.blob(key)
	if err != nil {
		return backend.Object{}, backend.Description{}, err
	}
	reply, err := s.look(ctx, client)
	if err != nil {
		return backend.Object{}, backend.Description{}, err
	}
	attributes, err := withTags(ctx, client, reply)
	if isAbsent(err) {
		return backend.Object{}, backend.Description{}, backend.ErrNotFound
	}
	object := backend.Object{Key: key, Size: *reply.ContentLength, ETag: plainETag(reply.ETag), Modified: reply.LastModified.UTC()}
	return object, backend.Description{Size: object.Size, Attributes: attributes}, s.fault(ctx, err)
}

// look returns the properties of the current blob, or ErrNotFound.
func (s *Site) look(ctx context.Context, client *blockblob.Client) (blob.GetPropertiesResponse, error) {
	reply, err := client.GetProperties(ctx, nil)
	switch {
	case isAbsent(err):
		return reply, backend.ErrNotFound
	case err == nil && (plainETag(reply.ETag) == "" || reply.ContentLength == nil || reply.LastModified == nil):
		return reply, unexpected("the reply has no ETag, time or size")
	}
	return reply, s.fault(ctx, err)
}

// plainETag drops the quotes, which a header has and a listing lacks.
func plainETag(etag *azcore.ETag) string { return strings.Trim(string(value(etag)), `"`) }

func ifMatch(etag string) *blob.AccessConditions {
	return &blob.AccessConditions{ModifiedAccessConditions: &blob.ModifiedAccessConditions{IfMatch: new(azcore.ETag(`"` + etag + `"`))}}
}

// unchanged fails with ErrNotFound or ErrChanged unless the current blob has the ETag.
func (s *Site) unchanged(ctx context.Context, client *blockblob.Client, etag string) error {
	reply, err := s.look(ctx, client)
	if err == nil && plainETag(reply.ETag) != etag {
		return backend.ErrChanged
	}
	return err
}

// ReadObject implements backend.Shelf.
func (s *Site) ReadObject(ctx context.Context, key, etag string, span schemas.Span) (io.ReadCloser, error) {
	client, err := s.blob(key)
	if err = cmp.Or(err, ranged.Check(span)); err != nil {
		return nil, err
	}
	reply, err := download(ctx, client, span, ifMatch(etag))
	switch {
	case isAbsent(err):
		return nil, backend.ErrNotFound
	case bloberror.HasCode(err, bloberror.ConditionNotMet):
		// A blob that is gone fails the condition too.
		return nil, cmp.Or(s.unchanged(ctx, client, etag), unexpected("the blob has the ETag, and yet fails the condition"))
	case bloberror.HasCode(err, bloberror.InvalidRange):
		// The refusal does not say which blob is too short.
		if err := s.unchanged(ctx, client, etag); err != nil {
			return nil, err
		}
		return http.NoBody, nil
	case err != nil:
		return nil, s.fault(ctx, err)
	case plainETag(reply.ETag) == "":
		_ = reply.Body.Close()
		return nil, unexpected("the reply has no ETag")
	case plainETag(reply.ETag) != etag:
		_ = reply.Body.Close()
		return nil, backend.ErrChanged
	}
	return streamOf(reply, span, func(err error) error { return s.fault(ctx, err) })
}

// RemoveObject implements backend.Shelf. As in Delete, a blob that has snapshots is refused.
func (s *Site) RemoveObject(ctx context.Context, key, etag string) error {
	client, err := s.blob(key)
	if err != nil {
		return err
	}
	_, err = client.Delete(ctx, &blob.DeleteOptions{AccessConditions: ifMatch(etag)})
	if bloberror.HasCode(err, bloberror.ConditionNotMet) {
		if err = s.unchanged(ctx, client, etag); errors.Is(err, backend.ErrNotFound) {
			return nil
		}
		return cmp.Or(err, unexpected("the blob has the ETag, and yet fails the condition"))
	}
	if isAbsent(err) {
		return nil
	}
	return s.fault(ctx, err)
}
