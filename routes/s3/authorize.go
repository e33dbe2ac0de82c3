package s3

import (
	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/s3error"
)

// effect is what an operation does, which decides the keys that may call it. An operation that
// declares none is refused to every key.
type effect uint8

const (
	reads effect = iota + 1
	// writes changes only the bucket that the request addresses.
	writes
	// governs makes or removes a bucket's replication config. Sites are shared, so a rule acts beyond its
	// bucket, and its removal ends a backup that the operator asked for. Deleting a bucket removes it too.
	governs
)

// authorize refuses a call that its key may not make. It reads no metadata, so its answer cannot
// tell whether a bucket exists.
func (op *operation) authorize(c *call) error {
	key := c.verified.Key
	switch {
	case op.effect == 0:
		return s3error.New(s3error.AccessDenied, "No key may call %s.", op.name)
	case key.ReadOnly && op.effect != reads:
		return s3error.New(s3error.AccessDenied, "This key is read-only, and cannot call %s.", op.name)
	case !key.Limited():
		return nil
	case c.bucket == "" && op.effect == reads:
		return nil // listBuckets shows only what the key reaches
	case !key.Reaches(c.bucket):
		return s3error.New(s3error.AccessDenied, "This key is limited to other buckets.")
	case op.effect == governs:
		return s3error.New(s3error.AccessDenied, "%s needs a key that is not limited to buckets.", op.name)
	case op.copies:
		return authorizeSource(key, c.header(headerCopySource))
	default:
		return nil
	}
}

func authorizeSource(key auth.Key, header string) error {
	source, err := parseCopySource(header)
	if err == nil && !key.Reaches(source.Bucket) {
		return s3error.New(s3error.AccessDenied, "This key is limited to other buckets than the source of the copy.")
	}
	return err
}
