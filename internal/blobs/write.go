package blobs

import (
	"context"
	"crypto/md5"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"hash/crc32"
	"io"

	"github.com/afterbeat/afterbeat/metadata"
)

// ErrWrongSize means that a body was not as long as declared.
var ErrWrongSize = errors.New("the body is not as long as declared")

// Write stores a body of the given size durably, and then calls commit, which is to put the blob
// into the metadata. If anything fails, the bytes are left to collection.
func (b *Blobs) Write(ctx context.Context, pool string, body io.Reader, size int64, commit func(metadata.NewBlob) error) error {
	blob, err := b.Stage(ctx, pool, body, size)
	if err != nil {
		return err
	}
	err = commit(blob)
	b.Unstage(ctx, blob, err == nil)
	return err
}

// Stage stores a body of the given size durably, and keeps it from collection until Unstage. The body
// is read to its end, so an error that it gives there is seen.
func (b *Blobs) Stage(ctx context.Context, poolName string, body io.Reader, size int64) (metadata.NewBlob, error) {
	pool, err := b.pool(poolName)
	if err != nil {
		return metadata.NewBlob{}, err
	}
	sums := &summer{body: body, left: size, md5: md5.New(), table: b.crc}
	if pool.Inline && size <= inlineLimit {
		// With room for one more byte, the read runs into the body's end.
		data := make([]byte, size+1)
		if _, err := io.ReadFull(sums, data); !sums.ended {
			return metadata.NewBlob{}, err
		}
		return metadata.NewBlob{Blob: sums.blob(b.metadata.NewBlobName(), poolName, metadata.Copy{Location: pool.Location, Body: data[:size]})}, nil
	}

	if err := b.confirm(ctx, pool); err != nil {
		return metadata.NewBlob{}, err
	}
	name, err := b.names.take(ctx, poolName)
	if err != nil {
		return metadata.NewBlob{}, err
	}
	err = pool.Store.Write(ctx, name, sums, size)
	blob := metadata.NewBlob{Reserved: true, Blob: sums.blob(name, poolName, metadata.Copy{Location: pool.Location, Key: name})}
	switch {
	case sums.err != nil:
		err = sums.err
	case err == nil && !sums.ended:
		err = fmt.Errorf("location %s did not read the whole body", pool.Location)
	default:
		err = b.observe(ctx, pool, err)
	}
	if err != nil {
		b.Unstage(ctx, blob, false)
		return metadata.NewBlob{}, err
	}
	return blob, nil
}

// Unstage lets go of a staged blob. Unless it is known to have committed, it is handed to collection,
// which leaves it alone if it has after all.
func (b *Blobs) Unstage(ctx context.Context, blob metadata.NewBlob, committed bool) {
	if !blob.Reserved {
		return
	}
	defer b.names.release(blob.Name)
	if !committed {
		// If this fails too, the name's lease runs out and it is collected later.
		_ = b.metadata.Abandon(context.WithoutCancel(ctx), blob.Pool, blob.Name)
	}
}

// summer takes a body's checksums as it is read, and holds it to its size.
type summer struct {
	body  io.Reader
	left  int64
	ended bool
	err   error

	size  int64
	md5   hash.Hash
	table *crc32.Table
	crc   uint32 // of the block in progress
	crcs  []byte
}

func (s *summer) Read(p []byte) (int, error) {
	n, err := s.body.Read(p)
	s.left -= int64(n)
	atEnd := err == io.EOF
	if s.left < 0 || atEnd && s.left > 0 {
		n, err, atEnd = 0, ErrWrongSize, false
	}
	if !atEnd && s.err == nil {
		s.err = err
	}
	s.ended = atEnd
	s.md5.Write(p[:n])
	for data := p[:n]; len(data) > 0; {
		take := min(len(data), blockSize-int(s.size%blockSize))
		s.crc = crc32.Update(s.crc, s.table, data[:take])
		s.size, data = s.size+int64(take), data[take:]
		if s.size%blockSize == 0 || s.left == 0 && len(data) == 0 {
			s.crcs, s.crc = binary.BigEndian.AppendUint32(s.crcs, s.crc), 0
		}
	}
	return n, err
}

func (s *summer) blob(name, pool string, stored metadata.Copy) metadata.Blob {
	return metadata.Blob{Name: name, Pool: pool, Size: s.size, MD5: s.md5.Sum(nil), CRCs: s.crcs, Copies: []metadata.Copy{stored}}
}
