package gateway

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"hash"
	"io"

	"github.com/afterbeat/afterbeat/internal/checksum"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Payload is a request's body, with what the client says about it.
type Payload struct {
	Body io.Reader
	Size int64
	// MD5 is the request's Content-MD5, or nil.
	MD5 []byte
	// Algorithm is the checksum to take and keep, or empty.
	Algorithm checksum.Algorithm
	// Expected returns the client's checksum. It is called at the body's end, since that may be a
	// trailer. It is nil if the client gave none.
	Expected func() ([]byte, error)
}

// ingest stores a payload, checks it against the client's digests, and only then calls commit
// with the blob and its checksum.
func (g *Gateway) ingest(ctx context.Context, pool string, p Payload, commit func(metadata.NewBlob, []byte) error) error {
	if p.Size < 0 {
		return s3error.New(s3error.MissingContentLength, "The request must say how long its body is.")
	}
	if p.Size > maxPutBytes {
		return s3error.New(s3error.EntityTooLarge, "One request may carry 5 GiB, and this has %d bytes: upload it in parts.", p.Size)
	}
	var digest hash.Hash
	if p.Algorithm != "" {
		digest = p.Algorithm.New()
		p.Body = io.TeeReader(p.Body, digest)
	}
	return refusal(g.blobs.Write(ctx, pool, p.Body, p.Size, func(blob metadata.NewBlob) error {
		if p.MD5 != nil && !bytes.Equal(p.MD5, blob.MD5) {
			return s3error.New(s3error.BadDigest, "The Content-MD5 does not match the body that arrived.")
		}
		if digest == nil {
			return commit(blob, nil)
		}
		sum := digest.Sum(nil)
		if p.Expected != nil {
			expected, err := p.Expected()
			if err != nil {
				return err
			}
			if !bytes.Equal(expected, sum) {
				return s3error.New(s3error.BadDigest, "The %s checksum does not match the body that arrived.", p.Algorithm)
			}
		}
		return commit(blob, sum)
	}))
}

// PutRequest is a PutObject.
type PutRequest struct {
	Bucket     string
	Key        string
	Payload    Payload
	Attributes schemas.Attributes
	Conditions Conditions
}

// Put writes a version, and returns once it and its PENDING replicas are durable. What can be
// refused without the body is refused before any of it is read.
func (g *Gateway) Put(ctx context.Context, request PutRequest) (object Object, err error) {
	bucket, write, err := g.prepareWrite(ctx, request.Bucket, request.Key, request.Attributes, request.Conditions)
	if err != nil {
		return Object{}, err
	}
	return g.put(ctx, bucket.Pool, write, request.Payload)
}

func (g *Gateway) prepareWrite(ctx context.Context, name, key string, attributes schemas.Attributes, conditions Conditions) (Bucket, metadata.Write, error) {
	write := metadata.Write{Bucket: name, Key: key, Condition: conditions.onWrite()}
	bucket, err := g.bucket(ctx, Ref{Bucket: name, Key: key})
	if err == nil {
		write.Attributes, err = g.ownAttributes(attributes)
	}
	return bucket, write, err
}

func (g *Gateway) put(ctx context.Context, pool string, write metadata.Write, payload Payload) (object Object, err error) {
	err = g.ingest(ctx, pool, payload, func(blob metadata.NewBlob, sum []byte) error {
		write.Blob, write.Size, write.ETag = &blob, blob.Size, hex.EncodeToString(blob.MD5)
		write.Content = metadata.Content{
			Pool:     pool,
			Parts:    []metadata.Part{{Blob: blob.Name, Size: blob.Size}},
			Checksum: Checksum{Algorithm: string(payload.Algorithm), Sum: sum},
		}
		object, err = writtenObject(g.metadata.Put(ctx, write))
		return err
	})
	return object, err
}

// SetTags replaces a version's tags. A delete marker is returned with its error, as in Head.
func (g *Gateway) SetTags(ctx context.Context, ref Ref, tags []schemas.Pair) (Object, error) {
	if _, err := g.bucket(ctx, ref); err != nil {
		return Object{}, err
	}
	tags, err := ownTags(tags)
	if err != nil {
		return Object{}, err
	}
	written, err := g.metadata.SetTags(ctx, ref.Bucket, ref.Key, ref.VersionID, tags)
	if errors.Is(err, metadata.ErrDeleteMarker) {
		err = markerRefusal(ref)
	}
	return writtenObject(written, err)
}
