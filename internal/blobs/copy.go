package blobs

import (
	"bytes"
	"context"
	"io"

	"github.com/afterbeat/afterbeat/internal/health"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// OpenBlob reads a whole blob for a copy, and names the location that it begins to come from.
func (b *Blobs) OpenBlob(ctx context.Context, name string) (body schemas.Body, source string, err error) {
	blob, err := b.Summed(ctx, name)
	if err != nil {
		return body, "", err
	}
	r, err := b.open(&Reader{ctx: ctx, yields: true}, []metadata.Part{{Blob: name, Size: blob.Size}}, schemas.Span{Length: blob.Size})
	if err != nil {
		return body, "", err
	}
	if source = blob.Copies[0].Location; len(r.sources) > 0 {
		source = r.sources[0].Location
	}
	return schemas.Body{ReadCloser: r, Size: blob.Size, MD5: blob.MD5}, source, nil
}

// AddCopy writes a copy that is owed, and records it if the bytes have the blob's digest. It fails with
// metadata.ErrNoBlob if it is not owed any more, and with the body's error if that fails.
func (b *Blobs) AddCopy(ctx context.Context, target schemas.BlobTarget, source string, body io.Reader) error {
	h, err := b.home(target.Location)
	if err != nil {
		return err
	}
	if cause := h.breaker.Bars(health.Write); cause != nil {
		return cause
	}
	blob, err := b.Summed(ctx, target.Blob)
	if err != nil {
		return err
	}
	sums := b.newSummer(body, blob.Size)
	watched, release := h.breaker.Watch(ctx, health.Write)
	defer release()
	c, err := b.writeCopy(watched, h, &tracked{Reader: sums}, blob.Size)
	if err != nil {
		return err
	}
	if bytes.Equal(sums.md5.Sum(nil), blob.MD5) {
		err = b.metadata.AddCopy(ctx, blob.Name, c, source)
	} else {
		err = schemas.Errorf(schemas.Unavailable, "BadDigest", "the body does not have the digest of blob %s", blob.Name)
	}
	b.releaseCopy(ctx, c, blob.Size, err == nil)
	return err
}
