package gcs

import (
	"context"
	"encoding/base64"
	"fmt"
	"io"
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
	return s.fault(ctx, err)
}

// Read implements backend.Store.
func (s store) Read(ctx context.Context, name string, span schemas.Span) (io.ReadCloser, error) {
	fault := func(err error) error { return s.fault(ctx, err) }
	stream, err := download(s.site.objects.Get(s.site.bucket, s.prefix+name).Context(ctx), span, fault)
	if hasStatus(err, http.StatusNotFound) {
		if err = s.site.confirmAbsent(ctx, s.prefix+name); err == nil {
			return nil, fmt.Errorf("%s%s: %w", s.Identity(), name, backend.ErrNotFound)
		}
	}
	return stream, fault(err)
}

// Remove implements backend.Store. It destroys every generation, so a versioned bucket keeps no bytes either.
func (s store) Remove(ctx context.Context, name string) error {
	objects, err := s.site.list(ctx, s.prefix+name, true)
	for _, object := range objects {
		if err == nil && object.Name == s.prefix+name {
			err = s.site.destroy(ctx, object)
		}
	}
	return s.fault(ctx, err)
}

// fault classifies an error, and lets a caller who gave up recognise that.
func (s store) fault(ctx context.Context, err error) error {
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("%w: %w", ctx.Err(), s.site.classify(err))
	}
	return s.site.classify(err)
}
