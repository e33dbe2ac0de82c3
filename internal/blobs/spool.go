package blobs

import (
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
)

// spoolInMemory is the largest body that is spooled without a file.
const spoolInMemory = 256 << 10

// spool lets several readers each read all of a body that can be read only once. Whichever is ahead pulls
// from the body, so the client is held to the pace of the fastest location.
type spool struct {
	memory []byte
	file   *os.File
	length atomic.Int64

	pulling sync.Mutex
	body    io.Reader
	err     error
}

func newSpool(body io.Reader, size int64, dir string) (s *spool, err error) {
	s = &spool{body: body}
	if size <= spoolInMemory {
		s.memory = make([]byte, size)
		return s, nil
	}
	// The file has no name once it is open, so a crash leaves nothing.
	if s.file, err = os.CreateTemp(dir, "spool-"); err == nil {
		if err = os.Remove(s.file.Name()); err != nil {
			err = errors.Join(err, s.file.Close())
		}
	}
	if err != nil {
		return nil, fmt.Errorf("spool a body: %w", err)
	}
	return s, nil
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
	if r.offset == r.length.Load() {
		if n, pulled, err := r.pull(p); pulled {
			r.offset += int64(n)
			return n, err
		}
	}
	if p = p[:min(int64(len(p)), r.length.Load()-r.offset)]; r.file == nil {
		n = copy(p, r.memory[r.offset:])
	} else {
		n, err = r.file.ReadAt(p, r.offset)
	}
	r.offset += int64(n)
	return n, err
}

// pull reads from the body, unless another reader has meanwhile. The body is held to its size.
func (r *spoolReader) pull(p []byte) (n int, pulled bool, err error) {
	r.pulling.Lock()
	defer r.pulling.Unlock()
	if r.offset < r.length.Load() {
		return 0, false, nil
	}
	if r.err != nil {
		return 0, true, r.err
	}
	if n, r.err = r.body.Read(p); r.file == nil {
		copy(r.memory[r.offset:], p[:n])
	} else if _, err := r.file.Write(p[:n]); err != nil {
		n, r.err = 0, fmt.Errorf("spool a body: %w", err)
	}
	r.length.Add(int64(n))
	return n, true, r.err
}
