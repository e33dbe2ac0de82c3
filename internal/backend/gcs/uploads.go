package gcs

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"
	"google.golang.org/api/storage/v1"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

// The JSON API has no multipart upload, so an upload is a folder of temporary objects:
//
//	.afterbeat/uploads/SHA-256 OF KEY/ID/open         empty; the upload is open while it exists
//	.afterbeat/uploads/SHA-256 OF KEY/ID/part-00001
//	.afterbeat/uploads/SHA-256 OF KEY/ID/join-1-0     up to 32 parts or earlier joins, composed
const (
	uploadsPrefix = backend.ReservedPrefix + "uploads/"
	openName      = "open"
	partPrefix    = "part-"

	maxParts = 10_000
	// parallelism is how many requests one completion or abort has under way.
	parallelism = 16
)

// folder is the prefix of one upload's objects.
type folder string

func uploadsOf(key string) string {
	return fmt.Sprintf("%s%x/", uploadsPrefix, sha256.Sum256([]byte(key)))
}

// folderOf escapes the id, so that no id names another's folder.
func folderOf(key, uploadID string) folder {
	return folder(uploadsOf(key) + url.PathEscape(uploadID) + "/")
}

func (f folder) marker() string { return string(f) + openName }

func (f folder) part(number int) string { return fmt.Sprintf("%s%s%05d", f, partPrefix, number) }

// sentPart has the generation for an ETag, as listings omit the digests of objects under a KMS key.
func sentPart(number int, object *storage.Object) schemas.SentPart {
	return schemas.SentPart{Number: number, Size: int64(object.Size), ETag: strconv.FormatInt(object.Generation, 10)}
}

// BeginUpload implements backend.Site. It only checks the attributes, which are written at the end.
func (s *Site) BeginUpload(ctx context.Context, key string, attributes schemas.Attributes) (string, error) {
	if _, err := newObject(key, attributes); err != nil {
		return "", err
	}
	id := rand.Text()
	marker := &storage.Object{Name: folderOf(key, id).marker()}
	if _, err := s.insert(ctx, marker, &payload{source: strings.NewReader("")}); err != nil {
		return "", s.classify(err)
	}
	return id, nil
}

// PutPart implements backend.Site.
func (s *Site) PutPart(ctx context.Context, key, uploadID string, number int, body schemas.Body) (schemas.SentPart, error) {
	if number < 1 || number > maxParts {
		return schemas.SentPart{}, schemas.Errorf(schemas.Refused, "InvalidArgument", "the part number %d is not between 1 and %d", number, maxParts)
	}
	upload := folderOf(key, uploadID)
	if err := s.requireOpen(ctx, upload); err != nil {
		return schemas.SentPart{}, s.classify(err)
	}
	stored, err := s.send(ctx, &storage.Object{Name: upload.part(number)}, body)
	if err == nil {
		// An abort while the part was under way has not seen it.
		err = s.requireOpen(ctx, upload)
	}
	if err != nil {
		return schemas.SentPart{}, s.classify(err)
	}
	return sentPart(number, stored), nil
}

// Parts implements backend.Site.
func (s *Site) Parts(ctx context.Context, key, uploadID string) ([]schemas.SentPart, error) {
	stored, err := s.storedParts(ctx, folderOf(key, uploadID))
	var parts []schemas.SentPart
	for number, object := range stored {
		parts = append(parts, sentPart(number, object))
	}
	slices.SortFunc(parts, func(a, b schemas.SentPart) int { return cmp.Compare(a.Number, b.Number) })
	return parts, s.classify(err)
}

// storedParts returns the parts of an open upload by their numbers.
func (s *Site) storedParts(ctx context.Context, upload folder) (map[int]*storage.Object, error) {
	if err := s.requireOpen(ctx, upload); err != nil {
		return nil, err
	}
	prefix := string(upload) + partPrefix
	objects, err := s.list(ctx, prefix, false)
	parts := map[int]*storage.Object{}
	for _, object := range objects {
		if number, err := strconv.Atoi(strings.TrimPrefix(object.Name, prefix)); err == nil {
			parts[number] = object
		}
	}
	return parts, err
}

// requireOpen fails as Missing if the upload has ended. The caller will then forget the upload, so
// what an interrupted sweep or a late part has left goes first.
func (s *Site) requireOpen(ctx context.Context, upload folder) error {
	if marker, err := s.live(ctx, upload.marker()); marker != nil || err != nil {
		return err
	}
	if err := s.sweep(ctx, upload); err != nil {
		return err
	}
	return schemas.Errorf(schemas.Missing, "NoSuchUpload", "bucket %q does not have the upload", s.bucket)
}

// AbortUpload implements backend.Site.
func (s *Site) AbortUpload(ctx context.Context, key, uploadID string) error {
	return s.classify(s.end(ctx, folderOf(key, uploadID)))
}

// end closes an upload before it lists it. So each part is either listed, or its writer finds the upload closed.
func (s *Site) end(ctx context.Context, upload folder) error {
	if err := s.objects.Delete(s.bucket, upload.marker()).Context(ctx).Do(); err != nil && !isNotFound(err) {
		return err
	}
	return s.sweep(ctx, upload)
}

// sweep destroys every generation in a closed upload's folder. That is safe because no replica or blob
// has such a name, and a composed object does not depend on its sources.
func (s *Site) sweep(ctx context.Context, upload folder) error {
	objects, err := s.list(ctx, string(upload), true)
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelism)
	for _, object := range objects {
		if strings.HasPrefix(object.Name, string(upload)) {
			group.Go(func() error { return s.destroy(ctx, object) })
		}
	}
	return group.Wait()
}

// Uploads implements backend.Site. It includes those whose end was interrupted, so that they get aborted.
func (s *Site) Uploads(ctx context.Context, key string) ([]string, error) {
	prefix := uploadsOf(key)
	objects, err := s.list(ctx, prefix, true)
	var ids []string
	for _, object := range objects {
		id, _, _ := strings.Cut(strings.TrimPrefix(object.Name, prefix), "/")
		ids = append(ids, id)
	}
	slices.Sort(ids)
	return slices.Compact(ids), s.classify(err)
}
