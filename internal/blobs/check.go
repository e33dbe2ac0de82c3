package blobs

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"io"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/health"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// damageLogBurst is how many damaged copies are logged in a minute.
const damageLogBurst = 10

// errMissing is the kind of ErrDamaged that leaves no bytes at all.
var errMissing = errors.New("missing")

func damage(blob metadata.Blob, where, how string) error {
	return fmt.Errorf("%w: blob %s on %s %s", ErrDamaged, blob.Name, where, how)
}

// answered notes how a request about a copy ended. Only the right storage's own word makes it ErrDamaged.
func (b *Blobs) answered(ctx context.Context, h *home, blob metadata.Blob, err error) error {
	var answer error
	switch {
	case errors.Is(err, backend.ErrChanged):
		answer = damage(blob, h.Name, "has been changed by someone else")
	case errors.Is(err, backend.ErrNotFound):
		answer = fmt.Errorf("%w %w", damage(blob, h.Name, "is"), errMissing)
	case errors.Is(err, backend.ErrDiskAway):
		return unanswered(h.Name, err)
	default:
		return b.observe(ctx, h, health.Read, err)
	}
	if err := b.confirm(ctx, h); err != nil {
		return err
	}
	return cmp.Or(b.observe(ctx, h, health.Read, nil), answer)
}

func (h *home) shelf() (backend.Shelf, error) {
	if h.Shelf == nil {
		return nil, errors.New("it holds imported objects, and is no remote bucket any more")
	}
	return h.Shelf, nil
}

func (b *Blobs) readCopy(ctx context.Context, h *home, blob metadata.Blob, c metadata.Copy, span schemas.Span) (stream io.ReadCloser, err error) {
	var shelf backend.Shelf
	if c.Object == "" {
		stream, err = h.Store.Read(ctx, c.Name, span)
	} else if shelf, err = h.shelf(); err == nil {
		stream, err = shelf.ReadObject(ctx, c.Object, c.ETag, span)
	}
	return stream, b.answered(ctx, h, blob, err)
}

func (b *Blobs) checkStored(ctx context.Context, blob metadata.Blob, c metadata.Copy) error {
	h, err := b.home(c.Location)
	if err != nil {
		return err
	}
	stat, err := b.digested(ctx, h, blob, c)
	switch {
	case err != nil:
		return err
	case stat.Size != blob.Size:
		return wrongSize(blob, c, stat.Size)
	case blob.Size == 0, c.Object != "" && !c.Damaged, blob.MD5 == nil: // an imported object has its ETag
		return nil
	case stat.MD5 != nil && !bytes.Equal(stat.MD5, blob.MD5):
		return damage(blob, c.Location, "has another digest")
	case stat.MD5 != nil && !c.Damaged:
		return nil
	}
	return b.readWhole(ctx, h, blob, c, nil)
}

func (b *Blobs) readWhole(ctx context.Context, h *home, blob metadata.Blob, c metadata.Copy, meter Meter) error {
	stream, err := b.readCopy(ctx, h, blob, c, schemas.Span{Length: blob.Size})
	if err != nil {
		return err
	}
	defer stream.Close()
	if err = b.checkBytes(blob, c, meter.on(stream)); errors.Is(err, ErrDamaged) {
		return err
	}
	return b.observe(ctx, h, health.Read, err)
}

func (b *Blobs) stat(ctx context.Context, h *home, blob metadata.Blob, c metadata.Copy) (stat backend.Stat, err error) {
	var shelf backend.Shelf
	if c.Object == "" {
		stat, err = h.Store.Stat(ctx, c.Name)
	} else if shelf, err = h.shelf(); err == nil {
		var object backend.Object
		if object, _, err = shelf.Object(ctx, c.Object); err == nil && object.ETag != c.ETag {
			err = backend.ErrChanged
		}
		stat.Size = object.Size
	}
	return stat, b.answered(ctx, h, blob, err)
}

func (b *Blobs) checkBytes(blob metadata.Blob, c metadata.Copy, stream io.Reader) error {
	same, err := b.matches(blob, stream)
	if err == nil && !same {
		return damage(blob, c.Location, "does not match its digest")
	}
	return err
}

func (b *Blobs) matches(blob metadata.Blob, stream io.Reader) (bool, error) {
	buffer := b.blocks.Get().(*[blockSize]byte)
	defer b.blocks.Put(buffer)
	digest := md5.New()
	_, err := io.CopyBuffer(digest, io.LimitReader(stream, blob.Size), buffer[:])
	return err == nil && bytes.Equal(digest.Sum(nil), blob.MD5), err
}

// Matches reports whether a stream begins with a version's bytes. It goes by the digests taken at
// ingest, so it reads none of the version's own.
func (b *Blobs) Matches(ctx context.Context, parts []metadata.Part, stream io.Reader) (bool, error) {
	for _, part := range parts {
		blob, err := b.Summed(ctx, part.Blob)
		if err != nil {
			return false, err
		}
		if same, err := b.matches(blob, stream); !same {
			return false, err
		}
	}
	return true, nil
}

func unsummed(blob metadata.Blob) bool { return blob.Size > 0 && len(blob.CRCs) == 0 }

// Summed returns a blob with its checksums. An imported object that has never been read is read for them.
func (b *Blobs) Summed(ctx context.Context, name string) (metadata.Blob, error) {
	blob, err := b.metadata.Blob(ctx, name)
	if err != nil || !unsummed(blob) {
		return blob, err
	}
	_, err, _ = b.learning.Do(name, func() (any, error) {
		r, err := b.open(&Reader{ctx: ctx, yields: true}, []metadata.Part{{Blob: name, Size: blob.Size}}, schemas.Span{Length: blob.Size})
		if err != nil {
			return nil, err
		}
		_, err = r.WriteTo(io.Discard)
		return nil, errors.Join(err, r.Close())
	})
	if err != nil {
		return blob, err
	}
	if blob, err = b.metadata.Blob(ctx, name); err == nil && unsummed(blob) {
		err = fmt.Errorf("the checksums of blob %s could not be recorded", name)
	}
	return blob, err
}

// SetDamaged records what a check has found, and owes the copies that the factor then lacks.
func (b *Blobs) SetDamaged(ctx context.Context, blob metadata.Blob, c metadata.Copy, damaged bool) error {
	pool, err := b.Pool(blob.Pool)
	if err != nil {
		return err
	}
	return b.metadata.SetDamaged(ctx, blob.Name, c, damaged, func(now metadata.Blob) []string { return Missing(pool, now) })
}

// markDamaged and markWhole are for those whose own work goes on if the metadata does not take the news.
func (b *Blobs) markDamaged(ctx context.Context, blob metadata.Blob, c metadata.Copy, cause error) {
	if now, err := b.metadata.Blob(ctx, blob.Name); err != nil {
		return
	} else if still, has := now.CopyOn(c.Location); !has || !still.Is(c) {
		return // it was removed on purpose
	}
	b.damageLog.Warn().Err(errors.Join(cause, b.SetDamaged(ctx, blob, c, true))).Str("bucket", blob.Bucket).Str("key", blob.Key).
		Msg("a copy is damaged: it no longer counts, and is replaced if there is another")
}

func (b *Blobs) markWhole(ctx context.Context, blob metadata.Blob, c metadata.Copy) {
	b.damageLog.Info().Err(b.SetDamaged(ctx, blob, c, false)).Str("bucket", blob.Bucket).Str("key", blob.Key).Str("location", c.Location).
		Msg("a copy that was damaged is whole again")
}
