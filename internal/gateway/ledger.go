package gateway

import (
	"context"
	"errors"

	"github.com/afterbeat/afterbeat/internal/quorum"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// ledger is a bucket's versions as one request sees them. Its methods are as metadata.Store's.
type ledger interface {
	Read(ctx context.Context, key, id string) (quorum.Version, error)
	Objects(ctx context.Context, r metadata.Range) ([]Version, error)
	Versions(ctx context.Context, r metadata.Range, before metadata.Stamp) ([]Version, error)

	// Foresee fails if a write would be refused now, which spares the client its body.
	Foresee(ctx context.Context, w metadata.Write) error
	// Put commits a write here. It is not to be acknowledged before Confirm has succeeded.
	Put(ctx context.Context, w metadata.Write) (metadata.Written, error)
	// Confirm returns once a version is as durable as the bucket asks. repeat means that it has been tried before.
	Confirm(ctx context.Context, v Version, repeat bool) error
	Delete(ctx context.Context, key, id string, condition metadata.Condition) (metadata.Written, error)
	SetTags(ctx context.Context, key, id string, tags []schemas.Pair) (metadata.Written, error)
}

// ledger returns the ledger that a bucket has chosen.
func (g *Gateway) ledger(ctx context.Context, bucket Bucket) (ledger, error) {
	if !bucket.Quorum {
		return ownLedger{Store: g.metadata, bucket: bucket.Name}, nil
	}
	group, err := g.quorum.Group(ctx, bucket)
	return group, refusal(err)
}

// open is bucket, with the bucket's ledger.
func (g *Gateway) open(ctx context.Context, ref Ref) (Bucket, ledger, error) {
	bucket, err := g.bucket(ctx, ref)
	if err != nil {
		return bucket, nil, err
	}
	book, err := g.ledger(ctx, bucket)
	return bucket, book, err
}

// ownLedger is the ledger of a bucket that asks no peer.
type ownLedger struct {
	*metadata.Store
	bucket string
}

func (l ownLedger) Read(ctx context.Context, key, id string) (quorum.Version, error) {
	v, err := l.Version(ctx, l.bucket, key, id)
	return quorum.Version{Version: v}, err
}

// Foresee is only a courtesy. The check that counts is the one under the key's lock.
func (l ownLedger) Foresee(ctx context.Context, w metadata.Write) error {
	if w.Condition == nil {
		return nil
	}
	current, err := l.Version(ctx, w.Bucket, w.Key, "")
	if errors.Is(err, metadata.ErrNoKey) {
		return w.Condition(nil)
	}
	if err != nil {
		return err
	}
	return w.Condition(&current)
}

func (ownLedger) Confirm(context.Context, Version, bool) error { return nil }

func (l ownLedger) Delete(ctx context.Context, key, id string, condition metadata.Condition) (metadata.Written, error) {
	return l.Store.Delete(ctx, l.bucket, key, id, condition)
}

func (l ownLedger) SetTags(ctx context.Context, key, id string, tags []schemas.Pair) (metadata.Written, error) {
	return l.Store.SetTags(ctx, l.bucket, key, id, tags)
}

// commit writes a version whose blobs are in the metadata already.
func commit(ctx context.Context, book ledger, write metadata.Write) (Object, error) {
	written, err := book.Put(ctx, write)
	if err == nil {
		err = book.Confirm(ctx, written.Version, false)
	}
	return writtenObject(written, err)
}
