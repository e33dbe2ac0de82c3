package blobs

import (
	"crypto/md5"
	"encoding/binary"
	"hash"
	"hash/crc32"
	"io"
	"sync/atomic"
)

// summer takes a body's checksums as it is read, and holds it to its size.
type summer struct {
	body io.Reader
	left int64

	size  int64
	md5   hash.Hash
	table *crc32.Table
	crc   uint32 // of the block in progress
	crcs  []byte
}

func (b *Blobs) newSummer(body io.Reader, size int64) *summer {
	return &summer{body: body, left: size, md5: md5.New(), table: b.crc}
}

func (s *summer) Read(p []byte) (int, error) {
	n, err := s.body.Read(p)
	if int64(n) > s.left || err == io.EOF && int64(n) < s.left {
		return 0, ErrWrongSize
	}
	s.add(p[:n])
	return n, err
}

func (s *summer) add(data []byte) {
	s.left -= int64(len(data))
	s.md5.Write(data)
	for len(data) > 0 {
		take := min(len(data), blockSize-int(s.size%blockSize))
		s.crc = crc32.Update(s.crc, s.table, data[:take])
		s.size, data = s.size+int64(take), data[take:]
		if s.size%blockSize == 0 || s.left == 0 && len(data) == 0 {
			s.crcs, s.crc = binary.BigEndian.AppendUint32(s.crcs, s.crc), 0
		}
	}
}

// tracked is a body on its way into a store. It remembers how it ended, since a store's own error does not
// say whose fault it is. An HTTP client may still be reading it after the store has returned.
type tracked struct {
	io.Reader
	ended atomic.Bool
	err   atomic.Pointer[error]
}

func (s *tracked) Read(p []byte) (int, error) {
	n, err := s.Reader.Read(p)
	if err == io.EOF {
		s.ended.Store(true)
	} else if err != nil {
		failure := err
		s.err.CompareAndSwap(nil, &failure)
	}
	return n, err
}

func (s *tracked) failure() error {
	if err := s.err.Load(); err != nil {
		return *err
	}
	return nil
}
