package blobs

import (
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Reader streams a range of a version. It checks each block before it yields any byte of it, and turns to
// another copy where one fails. Until it is closed, collection leaves its blobs alone.
type Reader struct {
	ctx    context.Context
	blobs  *Blobs
	spares []Spare
	// yields means that a location whose breaker is open is not tried. Otherwise every slot of a processor
	// could be waiting for a timeout there, while other buckets have work.
	yields bool
	// quiet means that what it finds of a copy is not recorded.
	quiet bool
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

	blob metadata.Blob
	base int64 // the blob's offset in the version
	next int64 // the offset of the blob's next block
	// learning takes the checksums of an imported object that is read from its start for the first time.
	learning *summer
	failover
}

// Open returns a reader of a span, which must lie within the parts. It has read the first block,
// so most faults show here, before a caller has begun its answer. Where no copy gives the right bytes,
// also in mid-stream, it turns to the spares in order.
func (b *Blobs) Open(ctx context.Context, parts []metadata.Part, span schemas.Span, spares ...Spare) (*Reader, error) {
	return b.open(&Reader{ctx: ctx, spares: spares}, parts, span)
}

func (b *Blobs) open(r *Reader, parts []metadata.Part, span schemas.Span) (*Reader, error) {
	r.blobs, r.parts, r.skip, r.left = b, parts, span.Offset, span.Length
	if span.Length == 0 {
		return r, nil
	}
	b.readers.add(r, parts)
	err := r.openPart()
	if r.next == 0 && r.skip == 0 && r.blob.Size == span.Length {
		r.wholeMD5 = r.blob.MD5
	}
	if err == nil {
		err = r.fill()
	}
	if err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

// OpenBody is Open for replication, with the span's MD5. That is the stored one if the span is a whole blob, and
// otherwise costs one more checked read.
func (b *Blobs) OpenBody(ctx context.Context, parts []metadata.Part, span schemas.Span) (schemas.Body, error) {
	r, err := b.open(&Reader{ctx: ctx, yields: true}, parts, span)
	if err != nil {
		return schemas.Body{}, err
	}
	if unsummed(r.blob) {
		// Parts of it could otherwise be sent that nothing has checked.
		if err = r.Close(); err == nil {
			_, err = b.Summed(ctx, r.blob.Name)
		}
		if err != nil {
			return schemas.Body{}, err
		}
		return b.OpenBody(ctx, parts, span)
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
	r.base += r.blob.Size
	for len(r.parts) > 0 && r.skip >= r.parts[0].Size {
		r.base, r.skip, r.parts = r.base+r.parts[0].Size, r.skip-r.parts[0].Size, r.parts[1:]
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
	r.failover, r.learning = failover{sources: r.firstChoice()}, nil
	if unsummed(blob) && r.next == 0 {
		r.learning = r.blobs.newSummer(nil, blob.Size)
	}
	return nil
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
	block, err := r.nextBlock()
	if err != nil {
		return err
	}
	r.next += int64(len(block))
	r.ready = block[r.skip:min(int64(len(block)), r.skip+r.left)]
	r.skip, r.left = 0, r.left-int64(len(r.ready))
	return nil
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
	r.blobs.readers.remove(r)
	r.err, r.ready = io.ErrClosedPipe, nil
	if r.buffer != nil {
		r.blobs.blocks.Put(r.buffer)
		r.buffer = nil
	}
	return r.closeStream()
}

// readers has the parts that each open Reader needs.
type readers struct {
	mu    sync.Mutex
	parts map[*Reader][]metadata.Part
}

func (r *readers) add(reader *Reader, parts []metadata.Part) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.parts == nil {
		r.parts = map[*Reader][]metadata.Part{}
	}
	r.parts[reader] = parts
}

func (r *readers) remove(reader *Reader) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.parts, reader)
}

func (r *readers) open() [][]metadata.Part {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(slices.Collect(maps.Values(r.parts)), func(parts []metadata.Part) bool { return len(parts) == 0 })
}
