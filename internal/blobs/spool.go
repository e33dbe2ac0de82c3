package blobs

import (
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
)

const (
	// spoolInMemory is the largest body that is spooled without a file.
	spoolInMemory = 256 << 10
	// maxSpooled bounds the bodies that are spooled only in case a location fails. They share the metadata's disk.
	maxSpooled = 2 << 30
)

// spool lets several readers each read all of a body that can be read only once. Whichever is ahead pulls
// from the body, so the client is held to the pace of the fastest location. If the bytes cannot be kept, that
// reader still gets them all.
type spool struct {
	memory []byte
	file   *os.File
	// kept is how many bytes can be read again.
	kept atomic.Int64

	pulling sync.Mutex
	body    io.Reader
	pulled  int64
	err     error
	// unkept is why no more are kept.
	unkept error
}

func newSpool(body io.Reader, size int64, dir string, mayUseDisk bool) *spool {
	s := &spool{body: body}
	switch {
	case size <= spoolInMemory:
		s.memory = make([]byte, size)
	case !mayUseDisk:
		s.unkept = errors.New("too many large bodies are under way")
	default:
		// The file has no name once it is open, so a crash leaves nothing.
		if s.file, s.unkept = os.CreateTemp(dir, "spool-"); s.unkept == nil {
			s.unkept = os.Remove(s.file.Name())
		}
	}
	return s
}

// close returns once nothing reads the body any more.
func (s *spool) close() {
	s.pulling.Lock()
	defer s.pulling.Unlock()
	if s.err = io.ErrClosedPipe; s.file != nil {
		_ = s.file.Close() // nothing in it is wanted
	}
}

func (s *spool) reader() io.Reader { return &spoolReader{spool: s} }

type spoolReader struct {
	*spool
	offset int64
}

func (r *spoolReader) Read(p []byte) (n int, err error) {
	defer func() { r.offset += int64(n) }()
	if r.offset >= r.kept.Load() {
		if n, pulled, err := r.pull(p); pulled {
			return n, err
		}
	}
	if p = p[:min(int64(len(p)), r.kept.Load()-r.offset)]; r.file == nil {
		return copy(p, r.memory[r.offset:]), nil
	}
	return r.file.ReadAt(p, r.offset)
}

// pull reads from the body, unless another reader has meanwhile. The body is held to its size.
func (r *spoolReader) pull(p []byte) (n int, pulled bool, err error) {
	r.pulling.Lock()
	defer r.pulling.Unlock()
	switch {
	case r.offset < r.kept.Load():
		return 0, false, nil
	case r.offset < r.pulled:
		return 0, true, fmt.Errorf("%w: the body was not kept for another location: %w", ErrUnavailable, r.unkept)
	case r.err != nil:
		return 0, true, r.err
	}
	n, r.err = r.body.Read(p)
	if r.pulled += int64(n); r.unkept == nil && r.file == nil {
		copy(r.memory[r.offset:], p[:n])
	} else if r.unkept == nil {
		_, r.unkept = r.file.Write(p[:n])
	}
	if r.unkept == nil {
		r.kept.Store(r.pulled)
	}
	return n, true, r.err
}
