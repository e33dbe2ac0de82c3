package gateway

import (
	"context"
	"encoding/hex"
	"errors"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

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
	book, err := g.ledger(ctx, bucket)
	if err != nil {
		return Object{}, err
	}
	write.Size = request.Payload.Size
	if err := book.Foresee(ctx, write); err != nil {
		return Object{}, refusal(err)
	}
	return g.put(ctx, book, bucket.Pool, write, request.Payload)
}

func (g *Gateway) prepareWrite(ctx context.Context, name, key string, attributes schemas.Attributes, conditions Conditions) (Bucket, metadata.Write, error) {
	write := metadata.Write{Bucket: name, Key: key, Condition: conditions.onWrite()}
	bucket, err := g.bucket(ctx, Ref{Bucket: name, Key: key})
	if err == nil {
		write.Attributes, err = g.ownAttributes(attributes)
	}
	return bucket, write, err
}

func (g *Gateway) put(ctx context.Context, book ledger, pool string, write metadata.Write, payload Payload) (object Object, err error) {
	err = g.ingest(ctx, blobs.Origin{Pool: pool, Bucket: write.Bucket, Key: write.Key}, payload, func(blob metadata.NewBlob, sum []byte) error {
		write.Blob, write.Size, write.ETag = &blob, blob.Size, hex.EncodeToString(blob.MD5)
		write.Content = metadata.Content{
			Pool:     pool,
			Parts:    []metadata.Part{{Blob: blob.Name, Size: blob.Size}},
			Checksum: Checksum{Algorithm: string(payload.Algorithm), Sum: sum},
		}
		object, err = writtenObject(book.Put(ctx, write))
		return err
	})
	if err == nil {
		err = refusal(book.Confirm(ctx, object.Version, false))
	}
	return object, err
}

// SetTags replaces a version's tags. A delete marker is returned with its error, as in Head.
func (g *Gateway) SetTags(ctx context.Context, ref Ref, tags []schemas.Pair) (Object, error) {
	_, book, err := g.open(ctx, ref)
	if err != nil {
		return Object{}, err
	}
	if tags, err = ownTags(tags); err != nil {
		return Object{}, err
	}
	written, err := book.SetTags(ctx, ref.Key, ref.VersionID, tags)
	if errors.Is(err, metadata.ErrDeleteMarker) {
		err = markerRefusal(ref)
	}
	return writtenObject(written, err)
}
