package blobs

import (
	"cmp"
	"context"
	"crypto/md5"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"sync"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// ErrDamaged means that stored bytes are missing or do not match their checksum.
var ErrDamaged = errors.New("the stored bytes are damaged")

// Reader streams a range of a version. It checks each block before it yields any byte of it.
type Reader struct {
	ctx   context.Context
	blobs *Blobs
	// yields means that a home which has just failed is not tried.
	yields bool
	// wholeMD5 is the stored digest, if the range is exactly one blob.
	wholeMD5 []byte

	// mu lets Close come from another goroutine: a block must not go back to the pool in mid-read.
	mu     sync.Mutex
	err    error
	parts  []metadata.Part // not yet opened
	skip   int64           // bytes before the range
	left   int64           // bytes of the range not yet in ready
	ready  []byte
	buffer *[blockSize]byte

	blob   metadata.Blob
	home   Pool
	stream io.ReadCloser // nil for a body kept in the metadata
	next   int64         // the offset of the blob's next block
}

// Open returns a reader of a span, which must lie within the parts. It has read the first block,
// so most faults show here, before a caller has begun its answer.
func (b *Blobs) Open(ctx context.Context, parts []metadata.Part, span schemas.Span) (*Reader, error) {
	return b.open(ctx, parts, span, false)
}

func (b *Blobs) open(ctx context.Context, parts []metadata.Part, span schemas.Span, yields bool) (*Reader, error) {
	r := &Reader{ctx: ctx, blobs: b, yields: yields, parts: parts, skip: span.Offset, left: span.Length}
	if span.Length == 0 {
		return r, nil
	}
	if err := r.openPart(); err != nil {
		return nil, err
	}
	if r.next == 0 && r.skip == 0 && r.blob.Size == span.Length {
		r.wholeMD5 = r.blob.MD5
	}
	if err := r.fill(); err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

// OpenBody is Open for replication, with the span's MD5. That is the stored one if the span is a whole blob, and
// otherwise costs one more checked read.
func (b *Blobs) OpenBody(ctx context.Context, parts []metadata.Part, span schemas.Span) (schemas.Body, error) {
	r, err := b.open(ctx, parts, span, true)
	if err != nil {
		return schemas.Body{}, err
	}
	sum := r.wholeMD5
	if sum == nil {
		digest := md5.New()
		_, err := r.WriteTo(digest)
		if err := errors.Join(err, r.Close()); err != nil {
			return schemas.Body{}, err
		}
		sum = digest.Sum(nil)
		if r, err = b.Open(ctx, parts, span); err != nil {
			return schemas.Body{}, err
		}
	}
	return schemas.Body{ReadCloser: r, Size: span.Length, MD5: sum}, nil
}

// openPart moves on to the blob that holds the next byte.
func (r *Reader) openPart() error {
	if err := r.closeStream(); err != nil {
		return err
	}
	for len(r.parts) > 0 && r.skip >= r.parts[0].Size {
		r.skip, r.parts = r.skip-r.parts[0].Size, r.parts[1:]
	}
	if len(r.parts) == 0 {
		return errors.New("the range reaches beyond the version")
	}
	blob, err := r.blobs.metadata.Blob(r.ctx, r.parts[0].Blob)
	if err != nil {
		return fmt.Errorf("blob %s: %w", r.parts[0].Blob, err)
	}
	r.parts, r.blob = r.parts[1:], blob
	r.next, r.skip = r.skip/blockSize*blockSize, r.skip%blockSize
	if blob.Copies[0].Key == "" {
		return nil
	}
	if r.home, err = r.blobs.pool(blob.Copies[0].Location); err != nil {
		return err
	}
	if r.yields {
		if err := r.blobs.admit(r.home); err != nil {
			return err
		}
	}
	blocks := (r.skip + r.left + blockSize - 1) / blockSize
	r.stream, err = r.home.Store.Read(r.ctx, blob.Copies[0].Key, schemas.Span{Offset: r.next, Length: min(blocks*blockSize, blob.Size-r.next)})
	if errors.Is(err, backend.ErrNotFound) {
		return cmp.Or(r.blobs.confirm(r.ctx, r.home), r.damaged("is missing"))
	}
	return r.blobs.observe(r.ctx, r.home, err)
}

// fill makes the next block ready, or returns io.EOF.
func (r *Reader) fill() error {
	if r.left == 0 {
		return io.EOF
	}
	if err := r.ctx.Err(); err != nil {
		return err
	}
	if r.next == r.blob.Size {
		if err := r.openPart(); err != nil {
			return err
		}
	}
	block, err := r.readBlock(min(blockSize, r.blob.Size-r.next))
	if err != nil {
		return err
	}
	at := r.next / blockSize * crcSize
	if int64(len(r.blob.CRCs)) < at+crcSize || crc32.Checksum(block, r.blobs.crc) != binary.BigEndian.Uint32(r.blob.CRCs[at:]) {
		return r.damaged(fmt.Sprintf("fails its checksum in the block at byte %d", r.next))
	}
	r.next += int64(len(block))
	r.ready = block[r.skip:min(int64(len(block)), r.skip+r.left)]
	r.skip, r.left = 0, r.left-int64(len(r.ready))
	return nil
}

func (r *Reader) readBlock(size int64) ([]byte, error) {
	if r.stream == nil {
		body := r.blob.Copies[0].Body
		if int64(len(body)) != r.blob.Size {
			return nil, r.damaged("has the wrong length")
		}
		return body[r.next : r.next+size], nil
	}
	if r.buffer == nil {
		r.buffer = r.blobs.blocks.Get().(*[blockSize]byte)
	}
	for filled := 0; int64(filled) < size; {
		n, err := r.stream.Read(r.buffer[filled:size])
		filled += n
		switch {
		case err == nil, int64(filled) == size:
		case err == io.EOF: // any other error is a broken stream, not a short blob
			return nil, r.damaged("is too short")
		default:
			return nil, fmt.Errorf("read blob %s: %w", r.blob.Name, r.blobs.observe(r.ctx, r.home, err))
		}
	}
	return r.buffer[:size], nil
}

func (r *Reader) damaged(how string) error {
	return fmt.Errorf("%w: blob %s on %s %s", ErrDamaged, r.blob.Name, r.blob.Copies[0].Location, how)
}

// more reports whether bytes are ready. If not, r.err says why, from now on.
func (r *Reader) more() bool {
	if r.err == nil && len(r.ready) == 0 {
		r.err = r.fill()
	}
	return r.err == nil
}

func (r *Reader) Read(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.more() {
		return 0, r.err
	}
	n := copy(p, r.ready)
	r.ready = r.ready[n:]
	return n, nil
}

// WriteTo writes whole blocks, which saves a copy.
func (r *Reader) WriteTo(w io.Writer) (written int64, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.more() {
		n, err := w.Write(r.ready)
		written, r.ready = written+int64(n), r.ready[n:]
		if err != nil {
			return written, err
		}
	}
	if r.err == io.EOF { //nolint:errorlint // fill returns it bare
		return written, nil
	}
	return written, r.err
}

// Close may be called more than once.
func (r *Reader) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.err, r.ready = io.ErrClosedPipe, nil
	if r.buffer != nil {
		r.blobs.blocks.Put(r.buffer)
		r.buffer = nil
	}
	return r.closeStream()
}

func (r *Reader) closeStream() error {
	if r.stream == nil {
		return nil
	}
	stream := r.stream
	r.stream = nil
	return stream.Close()
}
