package gcs

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"strings"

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
	// No range is empty, so an empty span asks for one byte and drops it.
	last := span.Offset + min(max(span.Length, 1)-1, math.MaxInt64-span.Offset)
	call := s.site.objects.Get(s.site.bucket, s.prefix+name).Context(ctx)
	call.Header().Set("Range", fmt.Sprintf("bytes=%d-%d", span.Offset, last))
	reply, err := call.Download()
	switch {
	case hasStatus(err, http.StatusRequestedRangeNotSatisfiable):
		return http.NoBody, nil
	case hasStatus(err, http.StatusNotFound):
		if err := s.site.confirmAbsent(ctx, s.prefix+name); err != nil {
			return nil, s.fault(ctx, err)
		}
		return nil, fmt.Errorf("%s%s: %w", s.Identity(), name, backend.ErrNotFound)
	case err != nil:
		return nil, s.fault(ctx, err)
	}
	isWhole := reply.StatusCode == http.StatusOK && span.Offset == 0 && reply.Header.Get("X-Goog-Generation") != ""
	if !isWhole && !strings.HasPrefix(reply.Header.Get("Content-Range"), fmt.Sprintf("bytes %d-", span.Offset)) {
		_ = reply.Body.Close()
		return nil, unexpected("the reply is not the range that was asked for")
	}
	return download{limited(reply.Body, span.Length), func(err error) error { return s.fault(ctx, err) }}, nil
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

// download reports a broken stream as the location's fault, so that it is not taken for a short blob.
type download struct {
	io.ReadCloser
	fault func(error) error
}

func (d download) Read(buffer []byte) (int, error) {
	n, err := d.ReadCloser.Read(buffer)
	if err != nil && !errors.Is(err, io.EOF) {
		err = d.fault(err)
	}
	return n, err
}
