package schemas

import (
	"io"
	"sync/atomic"
)

// Span is a range of a version's bytes.
type Span struct {
	Offset int64
	Length int64
}

// Body is a stream of known size and digest. It can be read once, and whoever opened it closes it.
type Body struct {
	io.ReadCloser
	Size int64
	MD5  []byte
}

// Watch returns a function that gives the error of reading the body, if there was one. An HTTP
// client reports that error as its own, which would blame the receiver for a fault of the source.
func (b *Body) Watch() (readError func() error) {
	watched := &watchedReader{ReadCloser: b.ReadCloser}
	b.ReadCloser = watched
	return func() error {
		if err := watched.err.Load(); err != nil {
			return *err
		}
		return nil
	}
}

type watchedReader struct {
	io.ReadCloser
	err atomic.Pointer[error]
}

func (r *watchedReader) Read(p []byte) (int, error) {
	n, err := r.ReadCloser.Read(p)
	if err != nil && err != io.EOF {
		failure := err
		r.err.CompareAndSwap(nil, &failure)
	}
	return n, err
}
