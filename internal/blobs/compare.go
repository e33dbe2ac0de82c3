package blobs

import (
	"bytes"
	"context"
	"crypto/md5"
	"io"

	"github.com/afterbeat/afterbeat/metadata"
)

// Matches reports whether a stream begins with a version's bytes. It goes by the digests taken at
// ingest, so it reads none of the version's own.
func (b *Blobs) Matches(ctx context.Context, parts []metadata.Part, stream io.Reader) (bool, error) {
	buffer := b.blocks.Get().(*[blockSize]byte)
	defer b.blocks.Put(buffer)
	for _, part := range parts {
		blob, err := b.metadata.Blob(ctx, part.Blob)
		if err != nil {
			return false, err
		}
		digest := md5.New()
		if _, err := io.CopyBuffer(digest, io.LimitReader(stream, part.Size), buffer[:]); err != nil || !bytes.Equal(digest.Sum(nil), blob.MD5) {
			return false, err
		}
	}
	return true, nil
}
