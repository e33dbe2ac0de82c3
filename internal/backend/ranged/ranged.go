// Package ranged owns reading a span of an object over HTTP: the request's range, the check that the
// reply has that range, and a stream that cannot break unnoticed.
package ranged

import (
	"fmt"
	"io"
	"math"

	"github.com/afterbeat/afterbeat/schemas"
)

// Check refuses a span that no range can express.
func Check(span schemas.Span) error {
	if span.Offset < 0 || span.Length < 0 {
		return schemas.Errorf(schemas.Refused, "InvalidRange", "a span of %d bytes at %d is negative", span.Length, span.Offset)
	}
	return nil
}

// Header returns the Range of a span. HTTP has no empty range, so an empty span asks for one byte.
func Header(span schemas.Span) string {
	if span.Length >= math.MaxInt64-span.Offset {
		return fmt.Sprintf("bytes=%d-", span.Offset)
	}
	return fmt.Sprintf("bytes=%d-%d", span.Offset, span.Offset+max(span.Length, 1)-1)
}

// Reply is a store's answer of success.
type Reply struct {
	Body         io.ReadCloser
	ContentRange string
	// ContentLength is negative if unknown.
	ContentLength int64
}

// Stream returns the span's bytes, or closes a reply that has others. The stream ends with io.EOF only
// at the end of the span or of the object. Every error has passed through fault.
func Stream(span schemas.Span, reply Reply, fault func(error) error) (io.ReadCloser, error) {
	size, ok := reply.objectSize(span)
	if !ok {
		_ = reply.Body.Close()
		return nil, fault(schemas.Errorf(schemas.Unavailable, "UnexpectedReply",
			"the reply has the range %.60q, and not the %d bytes at %d that were asked for", reply.ContentRange, span.Length, span.Offset))
	}
	if size < 0 {
		return &stream{body: reply.Body, left: span.Length, mayEnd: true, fault: fault}, nil
	}
	return &stream{body: reply.Body, left: min(span.Length, size-span.Offset), fault: fault}, nil
}

// objectSize reports whether the reply covers the span, as far as the object goes.
func (r Reply) objectSize(span schemas.Span) (size int64, ok bool) {
	if r.ContentRange == "" {
		return r.ContentLength, span.Offset == 0 || r.ContentLength == 0
	}
	var first, last int64
	if _, err := fmt.Sscanf(r.ContentRange, "bytes %d-%d/%d", &first, &last, &size); err != nil {
		return 0, false
	}
	return size, first == span.Offset && last-first+1 >= min(span.Length, size-first)
}

type stream struct {
	body io.ReadCloser
	left int64
	// mayEnd is set for a whole object of unknown size, whose framing alone tells its end from a cut.
	mayEnd bool
	fault  func(error) error
}

func (s *stream) Read(p []byte) (int, error) {
	if s.left <= 0 {
		return 0, io.EOF
	}
	n, err := s.body.Read(p[:min(int64(len(p)), s.left)])
	s.left -= int64(n)
	switch {
	case err == nil:
		return n, nil
	case err != io.EOF:
		return n, s.fault(err)
	case s.left > 0 && !s.mayEnd:
		return n, s.fault(io.ErrUnexpectedEOF)
	}
	return n, io.EOF
}

func (s *stream) Close() error { return s.body.Close() }
