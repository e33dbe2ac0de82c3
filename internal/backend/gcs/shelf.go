package gcs

import (
	"cmp"
	"context"
	"errors"
	"io"
	"iter"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"google.golang.org/api/storage/v1"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/paging"
	"github.com/afterbeat/afterbeat/internal/backend/ranged"
	"github.com/afterbeat/afterbeat/schemas"
)

const objectFields = "kind,nextPageToken,items(name,generation,size,updated)"

var _ backend.Shelf = (*Site)(nil)

// Objects implements backend.Shelf.
func (s *Site) Objects(ctx context.Context, prefix, resume string) iter.Seq2[[]backend.Object, error] {
	return s.current(ctx, prefix, resume, false)
}

func (s *Site) current(ctx context.Context, prefix, resume string, reserved bool) iter.Seq2[[]backend.Object, error] {
	fetch := func(at cursor) (paging.Page[cursor, backend.Object], error) {
		return pageAt(ctx, s, s.objects.List(s.bucket).Prefix(prefix).Fields(objectFields), at, objectOf)
	}
	return func(yield func([]backend.Object, error) bool) {
		for groups, err := range walk(resume, reserved, fetch) {
			objects := make([]backend.Object, len(groups))
			for i, group := range groups {
				objects[i] = group.Rows[0].Version
				objects[i].Resume = url.QueryEscape(group.Name)
			}
			if !yield(objects, s.fault(ctx, err)) {
				return
			}
		}
	}
}

// etagOf is the generation, which is what conditions take. Google's own ETag differs between a
// listing and a download, and changes with the metadata.
func etagOf(object *storage.Object) string { return strconv.FormatInt(object.Generation, 10) }

func objectOf(object *storage.Object) (backend.Object, error) {
	modified, err := time.Parse(time.RFC3339, object.Updated)
	if err != nil {
		return backend.Object{}, unexpected("an object has no readable time")
	}
	return backend.Object{Key: object.Name, Size: int64(object.Size), ETag: etagOf(object), Modified: modified.UTC().Truncate(time.Second)}, nil
}

// Object implements backend.Shelf.
func (s *Site) Object(ctx context.Context, key string) (backend.Object, backend.Description, error) {
	live, err := s.look(ctx, key)
	if err != nil {
		return backend.Object{}, backend.Description{}, err
	}
	object, timeErr := objectOf(live)
	description, err := descriptionOf(live)
	return object, description, cmp.Or(timeErr, err)
}

// look returns the live generation, or ErrNotFound.
func (s *Site) look(ctx context.Context, key string) (*storage.Object, error) {
	if err := checkKey(key); err != nil {
		return nil, err
	}
	object, err := s.live(ctx, key)
	if object == nil {
		return nil, cmp.Or(s.fault(ctx, err), backend.ErrNotFound)
	}
	return object, nil
}

// unchanged returns the live generation's number if that has the ETag, and otherwise ErrNotFound or ErrChanged.
func (s *Site) unchanged(ctx context.Context, key, etag string) (int64, error) {
	object, err := s.look(ctx, key)
	if err != nil {
		return 0, err
	}
	if etagOf(object) != etag {
		return 0, backend.ErrChanged
	}
	return object.Generation, nil
}

// ReadObject implements backend.Shelf.
func (s *Site) ReadObject(ctx context.Context, key, etag string, span schemas.Span) (io.ReadCloser, error) {
	if err := cmp.Or(checkKey(key), ranged.Check(span)); err != nil {
		return nil, err
	}
	call := s.objects.Get(s.bucket, key).Context(ctx)
	// Any other ETag differs from the reply's.
	if number, err := strconv.ParseInt(etag, 10, 64); err == nil && number > 0 {
		call.IfGenerationMatch(number)
	}
	call.Header().Set("Range", ranged.Header(span))
	response, err := call.Download()
	short := hasStatus(err, http.StatusRequestedRangeNotSatisfiable)
	switch {
	case err == nil && response.Header.Get("X-Goog-Generation") == etag:
		return streamOf(response, span, func(err error) error { return s.fault(ctx, err) })
	case err == nil:
		_ = response.Body.Close()
	case !short && !hasStatus(err, http.StatusNotFound) && !hasStatus(err, http.StatusPreconditionFailed):
		return nil, s.fault(ctx, err)
	}
	// None of these replies says for sure what the bucket has.
	if _, err := s.unchanged(ctx, key, etag); err != nil {
		return nil, err
	}
	if !short {
		return nil, unexpected("the object's bytes were not given, and yet it is there")
	}
	return http.NoBody, nil
}

// RemoveObject implements backend.Shelf. It looks first, since an emulator may ignore the condition. The delete
// names no generation, so in a versioned bucket the live one becomes noncurrent.
func (s *Site) RemoveObject(ctx context.Context, key, etag string) error {
	number, err := s.unchanged(ctx, key, etag)
	if errors.Is(err, backend.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	err = s.objects.Delete(s.bucket, key).IfGenerationMatch(number).Context(ctx).Do()
	switch {
	case hasStatus(err, http.StatusPreconditionFailed):
		return backend.ErrChanged
	case hasStatus(err, http.StatusNotFound):
		err = s.confirmAbsent(ctx, key)
	}
	return s.fault(ctx, err)
}
