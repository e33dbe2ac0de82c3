package blobs

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/afterbeat/afterbeat/internal/health"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Spare is another place that should have a version's bytes. They are checked like a copy's.
type Spare struct {
	Name string
	// Open reads a span of the whole version. cause is why the places before it would not do.
	Open func(span schemas.Span, cause error) (io.ReadCloser, error)
}

// source is a copy, or else a spare.
type source struct {
	metadata.Copy
	spare *Spare
	// mirror names one of the copy's mountpaths, once the location's own choice has failed.
	mirror string
}

func (s source) name() string {
	if s.spare != nil {
		return s.spare.Name
	}
	return s.Location
}

// failover is a Reader's way through the sources of one blob.
type failover struct {
	// sources are yet to be tried, and the first is in use.
	sources []source
	// failed, fault, lastResort and mirrors are about the block in hand.
	failed     []metadata.Copy
	fault      error
	lastResort bool
	mirrors    otherMirrors

	// stream is the first source's once it is open. It began at the blob's offset from.
	stream  io.ReadCloser
	from    int64
	release func()
}

// firstChoice returns the good copies on locations that are up, the nearest first, and then the spares.
func (r *Reader) firstChoice() (sources []source) {
	for _, c := range r.blob.Copies {
		if h := r.blobs.known()[c.Location]; !c.Damaged && (c.Inline() || h != nil && h.readable()) {
			sources = append(sources, source{Copy: c})
		}
	}
	sources = r.blobs.nearestFirst(sources)
	if len(r.blob.CRCs) > 0 {
		for i := range r.spares {
			sources = append(sources, source{spare: &r.spares[i]})
		}
	}
	return sources
}

// distance orders copies by what a read costs.
func (b *Blobs) distance(c metadata.Copy) int {
	switch h := b.known()[c.Location]; {
	case c.Inline():
		return 0
	case c.Damaged || h == nil:
		return 4
	case h.breaker.Failing(health.Read):
		return 3
	case h.Shelf != nil:
		return 2
	default:
		return 1
	}
}

// lastChoice returns every copy that has not just failed. It asks the metadata again, since copies move.
func (r *Reader) lastChoice() (sources []source) {
	if blob, err := r.blobs.metadata.Blob(r.ctx, r.blob.Name); err == nil {
		r.blob.Copies = blob.Copies
	}
	for _, c := range r.blob.Copies {
		if !slices.ContainsFunc(r.failed, c.Is) {
			sources = append(sources, source{Copy: c})
		}
	}
	sources = r.blobs.nearestFirst(sources)
	return sources
}

// nextBlock returns the blob's next block from the first source that gives it whole.
func (r *Reader) nextBlock() ([]byte, error) {
	for {
		if len(r.sources) == 0 && !r.lastResort {
			r.sources, r.lastResort = r.lastChoice(), true
		}
		if len(r.sources) == 0 {
			return nil, r.fault
		}
		src := r.sources[0]
		block, err := r.readBlock(src, min(blockSize, r.blob.Size-r.next))
		if err == nil {
			err = r.check(src, block)
		}
		if err == nil {
			r.failed, r.fault, r.lastResort, r.mirrors = nil, nil, false, otherMirrors{}
			return block, nil
		}
		if r.ctx.Err() != nil {
			return nil, err
		}
		if turned, err := r.turnToMirror(src, err); !turned {
			r.mirrors = otherMirrors{}
			r.giveUpOn(src, err)
		}
	}
}

func (r *Reader) giveUpOn(src source, err error) {
	damaged := errors.Is(err, ErrDamaged)
	// A stream that has broken, or that we cut short ourselves, may be opened again.
	if src.spare == nil && (damaged || (r.stream == nil || r.from == r.next) && !r.cutShort(src)) {
		r.failed = append(r.failed, src.Copy)
	}
	_ = r.closeStream() // it has failed already
	if r.sources = r.sources[1:]; damaged && src.spare == nil && !src.Damaged && !r.quiet {
		r.blobs.markDamaged(r.ctx, r.blob, src.Copy, err)
	}
	// The bytes count as damaged only if no copy was out of reach.
	switch {
	case r.fault == nil && src.spare == nil:
		r.fault = err
	case r.fault == nil:
		r.fault = fmt.Errorf("%w; from %s: %s", ErrDamaged, src.name(), err.Error())
	case src.spare == nil && !damaged:
		r.fault = fmt.Errorf("%w; and %s", err, r.fault.Error())
	default:
		r.fault = fmt.Errorf("%w; and from %s: %s", r.fault, src.name(), err.Error())
	}
}

func (r *Reader) cutShort(src source) bool {
	h := r.blobs.known()[src.Location]
	return !r.lastResort && h != nil && !h.readable()
}

func (r *Reader) check(src source, block []byte) error {
	last := r.next+int64(len(block)) == r.blob.Size
	at := r.next / blockSize * crcSize
	switch {
	case r.learning != nil && !last:
		r.learning.add(block)
	case r.learning != nil:
		learnt := r.learning
		learnt.add(block)
		if r.learning = nil; r.blob.MD5 != nil && !bytes.Equal(r.blob.MD5, learnt.md5.Sum(nil)) {
			r.lastResort = true // nothing else could be checked either
			return r.damaged(src, "does not have the digest that the location gave for it")
		}
		// If this fails, the next read learns them.
		_ = r.blobs.metadata.LearnSums(r.ctx, r.blob.Name, learnt.md5.Sum(nil), learnt.crcs)
	case unsummed(r.blob): // only its ETag vouches for it
	case int64(len(r.blob.CRCs)) < at+crcSize || crc32.Checksum(block, r.blobs.crc) != binary.BigEndian.Uint32(r.blob.CRCs[at:]):
		return r.damaged(src, fmt.Sprintf("fails its checksum in the block at byte %d", r.next))
	}
	if last && src.Damaged && r.from == 0 && !r.quiet {
		r.blobs.markWhole(r.ctx, r.blob, src.Copy)
	}
	return nil
}

func (r *Reader) readBlock(src source, size int64) ([]byte, error) {
	if src.spare == nil && src.Inline() {
		if int64(len(src.Body)) != r.blob.Size {
			return nil, r.damaged(src, "has the wrong length")
		}
		return src.Body[r.next : r.next+size], nil
	}
	if r.stream == nil {
		stream, err := r.openSource(src)
		if err != nil {
			return nil, err
		}
		r.stream, r.from = stream, r.next
	}
	if r.buffer == nil {
		r.buffer = r.blobs.blocks.Get().(*[blockSize]byte)
	}
	var err error
	filled := 0
	for err == nil && int64(filled) < size {
		var n int
		n, err = r.stream.Read(r.buffer[filled:size])
		filled += n
	}
	switch {
	case int64(filled) == size:
		err = nil
	case err == io.EOF: //nolint:errorlint // any other error, even one that wraps it, is a broken stream and not a short blob
		return nil, r.damaged(src, "is too short")
	}
	if src.spare == nil {
		err = r.blobs.observe(r.ctx, r.blobs.known()[src.Location], health.Read, err)
	}
	return r.buffer[:size], err
}

// openSource opens the whole blocks that are left of the range in this blob.
func (r *Reader) openSource(src source) (io.ReadCloser, error) {
	blocks := (r.skip + r.left + blockSize - 1) / blockSize
	span := schemas.Span{Offset: r.next, Length: min(blocks*blockSize, r.blob.Size-r.next)}
	if src.spare != nil {
		span.Offset += r.base
		return src.spare.Open(span, cmp.Or(r.fault, errors.New("no copy is both good and on a location that is up")))
	}
	h, err := r.blobs.home(src.Location)
	if err != nil {
		return nil, err
	}
	if cause := h.breaker.Bars(health.Read); cause != nil && r.yields {
		return nil, cause
	}
	ctx := r.ctx
	if r.yields || !r.lastResort && len(r.sources) > 1 {
		ctx, r.release = h.breaker.Watch(ctx, health.Read)
	}
	if src.mirror != "" {
		return r.blobs.readMirror(ctx, src.Copy, src.mirror, span)
	}
	return r.blobs.readCopy(ctx, h, r.blob, src.Copy, span)
}

func (r *Reader) closeStream() (err error) {
	if r.stream != nil {
		err = r.stream.Close()
	}
	if r.release != nil {
		r.release()
	}
	r.stream, r.release = nil, nil
	return err
}

func (r *Reader) damaged(src source, how string) error { return damage(r.blob, src.name(), how) }
