package blobs

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Spare is another place that should have a version's bytes. They are checked like a copy's.
type Spare struct {
	Name string
	// Open reads a span of the whole version. cause is why the places before it would not do.
	Open func(span schemas.Span, cause error) (io.ReadCloser, error)
}

// nextBlock returns the blob's next block from the first source that gives it whole. The error is the first source's.
func (r *Reader) nextBlock() ([]byte, error) {
	for ; r.source < len(r.blob.Copies)+len(r.spares); r.source++ {
		block, err := r.readBlock(min(blockSize, r.blob.Size-r.next))
		if err == nil {
			err = r.check(block)
		}
		if err == nil || r.ctx.Err() != nil {
			return block, err
		}
		_ = r.closeStream() // it has failed already
		if r.fault == nil {
			r.fault = err
		} else {
			r.fault = fmt.Errorf("%w; and from %s: %s", r.fault, r.sourceName(), err.Error())
		}
	}
	return nil, r.fault
}

// stored returns the source if it is a copy.
func (r *Reader) stored() (metadata.Copy, bool) {
	if r.source < len(r.blob.Copies) {
		return r.blob.Copies[r.source], true
	}
	return metadata.Copy{}, false
}

func (r *Reader) spare() Spare { return r.spares[r.source-len(r.blob.Copies)] }

func (r *Reader) sourceName() string {
	if stored, ok := r.stored(); ok {
		return stored.Location
	}
	return r.spare().Name
}

func (r *Reader) check(block []byte) error {
	at := r.next / blockSize * crcSize
	if int64(len(r.blob.CRCs)) < at+crcSize || crc32.Checksum(block, r.blobs.crc) != binary.BigEndian.Uint32(r.blob.CRCs[at:]) {
		return r.damaged(fmt.Sprintf("fails its checksum in the block at byte %d", r.next))
	}
	return nil
}

func (r *Reader) readBlock(size int64) ([]byte, error) {
	stored, isCopy := r.stored()
	if isCopy && stored.Key == "" {
		if int64(len(stored.Body)) != r.blob.Size {
			return nil, r.damaged("has the wrong length")
		}
		return stored.Body[r.next : r.next+size], nil
	}
	if r.stream == nil {
		stream, err := r.openSource()
		if err != nil {
			return nil, err
		}
		r.stream = stream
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
		case isCopy:
			return nil, fmt.Errorf("read blob %s: %w", r.blob.Name, r.blobs.observe(r.ctx, r.blobs.pools[stored.Location], err))
		default:
			return nil, err
		}
	}
	return r.buffer[:size], nil
}

// openSource opens the whole blocks that are left of the range in this blob.
func (r *Reader) openSource() (io.ReadCloser, error) {
	blocks := (r.skip + r.left + blockSize - 1) / blockSize
	span := schemas.Span{Offset: r.next, Length: min(blocks*blockSize, r.blob.Size-r.next)}
	stored, isCopy := r.stored()
	if !isCopy {
		span.Offset += r.base
		return r.spare().Open(span, r.fault)
	}
	home, err := r.blobs.pool(stored.Location)
	if err == nil && r.yields {
		err = r.blobs.admit(home)
	}
	if err != nil {
		return nil, err
	}
	stream, err := home.Store.Read(r.ctx, stored.Key, span)
	if errors.Is(err, backend.ErrNotFound) {
		return nil, cmp.Or(r.blobs.confirm(r.ctx, home), r.damaged("is missing"))
	}
	return stream, r.blobs.observe(r.ctx, home, err)
}

func (r *Reader) damaged(how string) error {
	return fmt.Errorf("%w: blob %s on %s %s", ErrDamaged, r.blob.Name, r.sourceName(), how)
}
