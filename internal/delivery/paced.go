package delivery

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// readmitEvery bounds how long a body goes on after its worker was fenced.
const readmitEvery = 250 * time.Millisecond

// paced returns a body under the site's bandwidth limit. It may wait, so the worker is admitted after
// it. Closing the result gives up its place under the limit, and leaves body open.
func (s *Service) paced(ctx context.Context, target schemas.Target, body io.Reader) io.ReadCloser {
	limited := s.options.Bandwidth.Reader(ctx, target.Site, s.limits[target.Site].Load, io.NopCloser(body))
	return &fencedBody{ReadCloser: limited, admitted: time.Now(), admit: func() error { return s.options.Metadata.Admit(ctx, target) }}
}

// fencedBody fails once its worker's partition has passed on. Under a limit, what a worker left in the
// sockets takes minutes to send, and could land on top of a newer version.
type fencedBody struct {
	io.ReadCloser
	admit    func() error
	admitted time.Time
}

func (b *fencedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if time.Since(b.admitted) >= readmitEvery {
		if refusal := b.admit(); errors.Is(refusal, metadata.ErrFenced) {
			return 0, classed(refusal)
		}
		b.admitted = time.Now()
	}
	return n, err
}
