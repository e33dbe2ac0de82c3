package s3

import (
	"context"
	"crypto/md5"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// maxPut is S3's limit on one request. A blob goes in parts only above it, since its ETag is then no MD5.
	maxPut = 5 << 30
	// blobPart makes 5,120 parts of 5 TiB. Parts are streamed, so their size costs no memory.
	blobPart = 1 << 30
)

// writeParts writes a blob as a multipart upload. Remove aborts one that it leaves open.
func (s store) writeParts(ctx context.Context, name string, body io.Reader, size int64) error {
	site, key := s.site, s.prefix+name
	if size > maxParts*site.blobPart {
		return schemas.Errorf(schemas.Refused, "EntityTooLarge", "a blob of %d bytes needs more than %d parts", size, maxParts)
	}
	id, err := site.BeginUpload(ctx, key, schemas.Attributes{})
	if err != nil {
		return site.fault(ctx, err)
	}
	var parts []schemas.SentPart
	whole, vouched := md5.New(), true
	for left := size; left > 0; left -= site.blobPart {
		part := schemas.SentPart{Number: len(parts) + 1, Size: min(left, site.blobPart)}
		query := url.Values{"uploadId": {id}, "partNumber": {strconv.Itoa(part.Number)}}
		reply, _, err := s.streamTo(ctx, key, query, http.Header{}, io.TeeReader(body, whole), part.Size)
		if err != nil {
			return err
		}
		part.ETag = plainETag(new(reply.Get("Etag")))
		parts, vouched = append(parts, part), vouched && replyDigest(reply) != nil
	}
	if err := requireEnd(body); err != nil {
		return bodyFault(err)
	}
	if _, err := site.CompleteUpload(ctx, key, id, schemas.Attributes{}, parts); err != nil || vouched {
		return site.fault(ctx, err)
	}
	return s.readBack(ctx, name, size, whole.Sum(nil))
}

// abortUploads discards the parts of a write that did not end. Credentials that may not list uploads
// must not keep every removal from ending, so there it is left to the bucket's lifecycle rule.
func (s store) abortUploads(ctx context.Context, key string) error {
	ids, err := s.site.Uploads(ctx, key)
	if err != nil && schemas.ClassOf(err) == schemas.Refused {
		return nil
	}
	for _, id := range ids {
		if err == nil {
			err = s.site.AbortUpload(ctx, key, id)
		}
	}
	return s.site.fault(ctx, err)
}
