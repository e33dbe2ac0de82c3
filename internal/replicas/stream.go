package replicas

import (
	"context"
	"io"
	"time"

	"github.com/afterbeat/afterbeat/internal/patience"
	"github.com/afterbeat/afterbeat/schemas"
)

// CodeCutShort is the code of a version that has fewer bytes than the site said.
const CodeCutShort = "CutShort"

// Open reads the first size bytes of a version. A stream that breaks goes on where it was. The error
// of a read is the site's, with its class.
func (r Reader) Open(ctx context.Context, key, versionID string, size int64) io.ReadCloser {
	return &stream{ctx: ctx, left: schemas.Span{Length: size}, open: func(span schemas.Span) (io.ReadCloser, error) {
		return r.site.Catalog.Open(ctx, r.key(key), versionID, span)
	}}
}

type stream struct {
	ctx     context.Context
	open    func(schemas.Span) (io.ReadCloser, error)
	left    schemas.Span
	body    io.ReadCloser
	trouble patience.Outage
}

func (s *stream) Read(p []byte) (int, error) {
	for s.left.Length > 0 {
		n, err := s.read(p[:min(int64(len(p)), s.left.Length)])
		if n > 0 || err == nil {
			s.left, s.trouble = schemas.Span{Offset: s.left.Offset + int64(n), Length: s.left.Length - int64(n)}, patience.Outage{}
			return n, nil
		}
		if err == io.EOF { //nolint:errorlint // a broken stream may wrap one
			return 0, schemas.Errorf(schemas.Refused, CodeCutShort, "the site's bytes end after %d", s.left.Offset)
		}
		// A request ends by its idle timeout, so patience begins with the first failure.
		if deadline := s.trouble.Deadline(); time.Now().After(deadline) {
			return 0, err
		} else if err := s.trouble.Endure(s.ctx, deadline, err); err != nil {
			return 0, err
		}
	}
	return 0, io.EOF
}

func (s *stream) read(p []byte) (n int, err error) {
	if s.body == nil {
		body, err := s.open(s.left)
		if err != nil {
			return 0, err
		}
		s.body = body
	}
	if n, err = s.body.Read(p); err != nil {
		_ = s.Close() // it has failed or ended already
	}
	return n, err
}

func (s *stream) Close() error {
	body := s.body
	if s.body = nil; body == nil {
		return nil
	}
	return body.Close()
}
