package restore

import (
	"cmp"
	"context"
	"crypto/md5"
	"encoding/hex"
	"fmt"
	"io"
	"strings"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// maxBlob is S3's limit on one request. A larger object needs parts, to be replicated in.
	maxBlob = 5 << 30
	// fallbackPart is the size of those parts where the source's are not known.
	fallbackPart = 1 << 30
)

// fetch reads a version from the site into staged blobs, and checks it against every digest that the site has.
func (k *keyRestore) fetch(ctx context.Context, p placed) (version metadata.Restored, err error) {
	version = metadata.Restored{SiteVersionID: p.ID, Version: metadata.Version{ID: p.id, Modified: p.modified, DeleteMarker: p.DeleteMarker}}
	pool, err := k.pool()
	if err != nil || p.DeleteMarker {
		return version, err
	}
	defer func() {
		if err != nil {
			k.unstage(ctx, version, false)
		}
	}()
	version.Size, version.Attributes, version.Content.Pool = p.Size, p.attributes, pool
	stream := k.reader.Open(ctx, k.key, p.ID, p.Size)
	defer stream.Close()
	metered := k.visit.Metered(stream)
	for _, size := range partSizes(p.arrival) {
		blob, err := k.Blobs.Stage(ctx, blobs.Origin{Pool: pool, Bucket: k.spec.Bucket, Key: k.key}, io.LimitReader(metered, size), size)
		if err != nil {
			return version, err
		}
		version.Blobs = append(version.Blobs, blob)
		version.Content.Parts = append(version.Content.Parts, metadata.Part{Blob: blob.Name, Size: size})
	}
	// One blob whose parts are not known is in one piece, as an import is: its ETag does not follow from it.
	if version.ETag, err = etagOf(p.arrival, version.Blobs); len(p.Parts) > 0 || len(version.Blobs) > 1 {
		version.Content.Upload = string(p.id)
	}
	return version, err
}

func (k *keyRestore) unstage(ctx context.Context, version metadata.Restored, committed bool) {
	for _, blob := range version.Blobs {
		k.Blobs.Unstage(ctx, blob, committed)
	}
}

func partSizes(a arrival) (sizes []int64) {
	switch {
	case len(a.Parts) > 0:
		return a.Parts
	case a.Size <= maxBlob:
		return []int64{a.Size}
	}
	part := max(fallbackPart, (a.Size+metadata.MaxParts-1)/metadata.MaxParts)
	for left := a.Size; left > 0; left -= part {
		sizes = append(sizes, min(left, part))
	}
	return sizes
}

// etagOf returns the ETag that a version had, or an error if its bytes are not what they were.
func etagOf(a arrival, blobs []metadata.NewBlob) (string, error) {
	etag := hex.EncodeToString(blobs[0].MD5)
	if len(blobs) == 1 && a.digest != "" && a.digest != etag {
		return "", damaged(etag, a.digest)
	}
	if len(a.Parts) > 0 || len(blobs) > 1 {
		digest := md5.New()
		for _, blob := range blobs {
			digest.Write(blob.MD5)
		}
		etag = fmt.Sprintf("%x-%d", digest.Sum(nil), len(blobs))
	}
	// Without the sizes of its parts, a multipart ETag can be kept but not checked.
	if checkable := len(a.Parts) > 0 || !strings.Contains(etag+a.ETag, "-"); checkable && a.ETag != "" && a.ETag != etag {
		return "", damaged(etag, a.ETag)
	}
	if len(blobs) > 1 && !strings.Contains(a.ETag, "-") {
		return etag, nil
	}
	return cmp.Or(a.ETag, etag), nil
}

func damaged(have, want string) error {
	return schemas.Errorf(schemas.Refused, "ReplicaDamaged", "the site's bytes have the digest %s, and should have %s", have, want)
}
