package s3

import (
	"bytes"
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"net/url"

	"github.com/aws/aws-sdk-go-v2/aws"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/idle"
	"github.com/afterbeat/afterbeat/schemas"
)

// store keeps each blob as one object.
type store struct {
	site   *Site
	prefix string
}

// Store returns the bucket as a home, whose blobs have keys that begin with prefix. It takes no blob
// if the storage class is an archive.
func (s *Site) Store(prefix string) backend.Store { return store{site: s, prefix: prefix} }

// Identity leaves out the endpoint, since gateways may reach one server by different addresses.
func (s store) Identity() string { return "S3 bucket " + s.site.options.Bucket }

func (s store) Write(ctx context.Context, name string, body io.Reader, size int64) error {
	if class := types.StorageClass(s.site.options.StorageClass); class == types.StorageClassGlacier || class == types.StorageClassDeepArchive {
		return schemas.Errorf(schemas.Refused, "InvalidStorageClass", "no bucket can live in the storage class %s, which cannot be read at once", class)
	}
	if size > s.site.maxPut {
		return s.writeParts(ctx, name, body, size)
	}
	if size > idle.SmallBody {
		return s.stream(ctx, name, body, size)
	}
	data := make([]byte, size)
	_, err := io.ReadFull(&payload{source: body, size: size, left: size}, data)
	if err == nil {
		err = requireEnd(body)
	}
	if err != nil {
		return bodyFault(err)
	}
	digest := md5.Sum(data)
	_, err = s.site.send(ctx, s.prefix+name, nil, s.site.storage(http.Header{}), schemas.Body{ReadCloser: io.NopCloser(bytes.NewReader(data)), Size: size, MD5: digest[:]})
	return s.site.fault(ctx, err)
}

func (s store) stream(ctx context.Context, name string, body io.Reader, size int64) error {
	reply, digest, err := s.streamTo(ctx, s.prefix+name, nil, s.site.storage(http.Header{}), body, size)
	if err != nil {
		return err
	}
	if err := requireEnd(body); err != nil {
		return bodyFault(err)
	}
	if replyDigest(reply) != nil {
		return nil
	}
	return s.readBack(ctx, name, size, digest)
}

// streamTo PUTs bytes whose MD5 is known only at their end, too late for the site to check it. A
// trailing checksum would do, but many stores reject those. So we check what the site stored.
func (s store) streamTo(ctx context.Context, key string, query url.Values, header http.Header, body io.Reader, size int64) (reply http.Header, sum []byte, err error) {
	digest := md5.New()
	payload := &payload{source: io.TeeReader(body, digest), size: size, left: size}
	reply, err = s.site.upload(ctx, key, query, header, payload)
	if payload.err != nil {
		return nil, nil, bodyFault(payload.err)
	}
	if err == nil {
		payload.md5 = digest.Sum(nil)
		err = payload.confirm(reply)
	}
	return reply, payload.md5, s.site.fault(ctx, err)
}

// readBack checks a blob whose ETag is not its MD5.
func (s store) readBack(ctx context.Context, name string, size int64, want []byte) error {
	stream, err := s.Read(ctx, name, schemas.Span{Length: size})
	if errors.Is(err, backend.ErrNotFound) {
		return schemas.Errorf(schemas.Unavailable, "UnexpectedReply", "the site lacks a blob that it has just confirmed")
	}
	if err != nil {
		return err
	}
	defer stream.Close()
	digest := md5.New()
	if _, err := io.Copy(digest, stream); err != nil {
		return err
	}
	return sameDigest(digest.Sum(nil), want)
}

// requireEnd reads the end of a body, which is where one that fails its own checksum says so.
func requireEnd(body io.Reader) error {
	extra, err := io.Copy(io.Discard, io.LimitReader(body, 1))
	if extra > 0 {
		return errors.New("it is longer than its size")
	}
	return err
}

func bodyFault(err error) error { return fmt.Errorf("read the body: %w", err) }

func (s store) Read(ctx context.Context, name string, span schemas.Span) (io.ReadCloser, error) {
	response, err := s.site.get(ctx, s.prefix+name, nil, span)
	switch {
	case hasCode(err, "NoSuchKey"):
		return nil, backend.ErrNotFound
	case hasCode(err, "InvalidRange"):
		return http.NoBody, nil
	case err != nil:
		return nil, s.site.fault(ctx, err)
	}
	return streamOf(response, span, func(err error) error { return s.site.fault(ctx, err) })
}

func (s store) Stat(ctx context.Context, name string) (backend.Stat, error) {
	response, err := s.site.look(ctx, s.prefix+name)
	if err != nil {
		return backend.Stat{}, err
	}
	defer response.Body.Close()
	return backend.Stat{Size: response.ContentLength, MD5: replyDigest(response.Header)}, nil
}

func (s store) Blobs(ctx context.Context, resume string) iter.Seq2[[]backend.Stored, error] {
	return backend.BlobsAmong(s.prefix, s.site.current(ctx, scope{prefix: s.prefix, root: objectsRoot, reserved: true}, resume))
}

func (store) Sorted() bool { return true }

// Remove deletes by version id, since a plain delete in a versioned bucket only hides the bytes.
func (s store) Remove(ctx context.Context, name string) error {
	key := s.prefix + name
	for {
		ids, more, err := s.versions(ctx, key)
		if err != nil {
			return s.site.fault(ctx, err)
		}
		if len(ids) == 0 {
			return s.abortUploads(ctx, key)
		}
		for _, id := range ids {
			_, err := s.site.client.DeleteObject(ctx, &sdk.DeleteObjectInput{Bucket: s.site.bucket, Key: &key, VersionId: id})
			if err != nil && !hasCode(err, "NoSuchKey", "NoSuchVersion") {
				return s.site.fault(ctx, err)
			}
		}
		if !more {
			return nil
		}
	}
}

// versions returns a page of the ids of a key's versions and markers. An id is nil where the site has none.
func (s store) versions(ctx context.Context, key string) (ids []*string, more bool, err error) {
	page, err := s.site.client.ListObjectVersions(ctx, &sdk.ListObjectVersionsInput{Bucket: s.site.bucket, Prefix: &key})
	if hasCode(err, "NotImplemented") {
		return []*string{nil}, false, nil
	}
	if err != nil {
		return nil, false, err
	}
	for _, version := range page.Versions {
		if aws.ToString(version.Key) == key {
			ids = append(ids, version.VersionId)
		}
	}
	for _, marker := range page.DeleteMarkers {
		if aws.ToString(marker.Key) == key {
			ids = append(ids, marker.VersionId)
		}
	}
	if len(ids) > 0 {
		return ids, aws.ToBool(page.IsTruncated), nil
	}
	// A store that ignores the request for versions answers with a plain listing, which reads as empty.
	head, err := s.site.client.HeadObject(ctx, &sdk.HeadObjectInput{Bucket: s.site.bucket, Key: &key})
	if rejected, ok := errors.AsType[*rejection](err); ok && rejected.status == http.StatusNotFound {
		return nil, false, nil
	}
	if err != nil {
		return nil, false, err
	}
	return []*string{head.VersionId}, false, nil
}
