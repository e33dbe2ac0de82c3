package gcs

import (
	"context"
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"io"
	"iter"
	"net/http"

	"google.golang.org/api/storage/v1"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/checksum"
	"github.com/afterbeat/afterbeat/schemas"
)

// store keeps blobs in a site's bucket.
type store struct {
	site   *Site
	prefix string
}

// Store returns the blobs whose keys are prefix followed by their names. It shares the Site's connections.
func (s *Site) Store(prefix string) backend.Store { return store{site: s, prefix: prefix} }

// Identity implements backend.Store. Bucket names are unique across Google.
func (s store) Identity() string { return "gs://" + s.site.bucket + "/" + s.prefix }

// Write implements backend.Store. A checksum can only be sent ahead of the bytes, so it is compared afterwards.
func (s store) Write(ctx context.Context, name string, body io.Reader, size int64) error {
	crc := checksum.CRC32C.New()
	stream := &payload{source: io.TeeReader(body, crc), left: size}
	stored, err := s.site.insert(ctx, &storage.Object{Name: s.prefix + name, ContentType: "application/octet-stream"}, stream)
	if stream.err != nil {
		return fmt.Errorf("read the body of blob %s: %w", name, stream.err)
	}
	if err == nil {
		err = s.site.confirm(ctx, stored, "CRC32C", stored.Crc32c, base64.StdEncoding.EncodeToString(crc.Sum(nil)))
	}
	return s.site.fault(ctx, err)
}

// Read implements backend.Store.
func (s store) Read(ctx context.Context, name string, span schemas.Span) (io.ReadCloser, error) {
	fault := func(err error) error { return s.site.fault(ctx, err) }
	stream, err := download(s.site.objects.Get(s.site.bucket, s.prefix+name).Context(ctx), span, fault)
	if hasStatus(err, http.StatusNotFound) {
		if err = s.site.confirmAbsent(ctx, s.prefix+name); err == nil {
			return nil, fmt.Errorf("%s%s: %w", s.Identity(), name, backend.ErrNotFound)
		}
	}
	return stream, fault(err)
}

// Stat implements backend.Store. Google takes the MD5 itself, and refuses a write that states another.
func (s store) Stat(ctx context.Context, name string) (backend.Stat, error) {
	object, err := s.site.look(ctx, s.prefix+name)
	if err != nil {
		return backend.Stat{}, err
	}
	stat := backend.Stat{Size: int64(object.Size)}
	if digest, err := base64.StdEncoding.DecodeString(object.Md5Hash); err == nil && len(digest) == md5.Size {
		stat.MD5 = digest
	}
	return stat, nil
}

// Blobs implements backend.Store.
func (s store) Blobs(ctx context.Context, resume string) iter.Seq2[[]backend.Stored, error] {
	return backend.BlobsAmong(s.prefix, s.site.current(ctx, s.prefix, resume, true))
}

// Sorted implements backend.Store.
func (store) Sorted() bool { return true }

// Remove implements backend.Store. It destroys every generation, so a versioned bucket keeps no bytes either.
func (s store) Remove(ctx context.Context, name string) error {
	objects, err := s.site.list(ctx, s.prefix+name, true)
	for _, object := range objects {
		if err == nil && object.Name == s.prefix+name {
			err = s.site.destroy(ctx, object)
		}
	}
	return s.site.fault(ctx, err)
}
