package metadata

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/afterbeat/afterbeat/schemas"
)

// Condition may refuse a write or a delete, under the key's lock. It is given the version that
// would be replaced or removed, or nil if there is none. It must not block.
type Condition func(*Version) error

// Write is a new version. Its bytes are already durable.
type Write struct {
	Bucket     string
	Key        string
	Size       int64
	ETag       string
	Attributes schemas.Attributes
	Content    Content
	Condition  Condition

	// Blob is the content's only part, if it was written for this version.
	Blob *NewBlob
	// Completes means that the parts pass to the version from the upload Content.Upload.
	// Without Blob and Completes, the parts are shared with another version.
	Completes bool
}

// Written is the outcome of a write or a delete.
type Written struct {
	// Version is what was added or removed. Its ID is empty if a delete found nothing.
	Version  Version
	Replicas []Replica
	// Versioning is the bucket's state at the time.
	Versioning Versioning
}

// updateKey runs apply with the bucket's settings and under the key's lock.
func (s *Store) updateKey(ctx context.Context, bucket, key string, apply func(*tx, Bucket, keyState) error) error {
	var b Bucket
	var k keyState
	return s.updateAt(ctx, keyName{bucket, key}, func(t *tx) (err error) {
		if b, err = t.bucket(bucket); err != nil {
			return err
		}
		return t.askKey(keyName{bucket, key}, &k)
	}, func(t *tx) error { return apply(t, b, k) })
}

// Put makes a write the key's current version.
func (s *Store) Put(ctx context.Context, w Write) (written Written, err error) {
	err = s.updateKey(ctx, w.Bucket, w.Key, func(t *tx, bucket Bucket, k keyState) error {
		if w.Condition != nil {
			if _, err := t.check(k, "", w.Condition); err != nil {
				return err
			}
		}
		if err := t.takeParts(w); err != nil {
			return err
		}
		written, err = t.addVersion(bucket, k, Version{Size: w.Size, ETag: w.ETag, Attributes: w.Attributes, Content: w.Content}, nil)
		if err == nil && !s.traits.shared && k.newest == "" && w.Blob != nil && len(w.Blob.Copies) == 1 && len(w.Blob.Owed) == 0 && len(written.Replicas) > 0 {
			blob := w.Blob.Blob
			blob.Bucket, blob.Key = w.Bucket, w.Key
			t.fresh[k.keyName] = &freshWrite{Written: written, blob: blob}
		}
		return err
	})
	return written, err
}

// check loads a version, or nil, and puts it to the condition.
func (t *tx) check(k keyState, id string, condition Condition) (*Version, error) {
	var found *Version
	version, err := t.version(k.bucket, k.key, id)
	switch {
	case err == nil:
		found = &version
	case !errors.Is(err, ErrNoKey) && !errors.Is(err, ErrNoVersion):
		return nil, err
	}
	if condition == nil {
		return found, nil
	}
	return found, condition(found)
}

// takeParts gives a new version one reference to each of its blobs.
func (t *tx) takeParts(w Write) error {
	switch {
	case w.Blob != nil:
		return t.addBlob(*w.Blob, w.Bucket, w.Key)
	case w.Completes:
		upload, err := t.upload(w.Bucket, w.Key, w.Content.Upload)
		if err != nil {
			return err
		}
		return t.endUpload(upload, w.Content.Parts)
	}
	for _, part := range w.Content.Parts {
		if err := t.addReference(part.Blob); err != nil {
			return err
		}
	}
	return nil
}

// origin is where a change comes from that was not made here.
type origin struct {
	// site is empty for a peer that no rule names.
	site string
	// served has the peers that the sender sends the change to itself.
	served []string
}

// covers reports whether a site has the change, or gets it from elsewhere. A nil origin covers none.
func (o *origin) covers(site string) bool {
	return o != nil && (site == o.site || slices.Contains(o.served, site))
}

// addVersion is the one way in which a version comes to be. Its PENDING replicas and their
// change-log rows commit with it, so no write path can be left out of replication.
//
// A version that comes from a site has an origin, and has its id and time already. It takes its
// place among the key's others, and is not owed to that site.
func (t *tx) addVersion(bucket Bucket, k keyState, v Version, from *origin) (Written, error) {
	if from == nil {
		v.ID = t.store.clock.stamp(k.newest)
		v.Modified = cmp.Or(v.Modified, v.ID.Time()) // an import has its own
	}
	v.Bucket, v.Key, v.Revision, v.Latest = k.bucket, k.key, max(v.Revision, v.ID), v.ID > k.current
	v.Null = bucket.Versioning != VersioningEnabled
	if v.Null {
		if k.null != "" {
			replaced, err := t.version(k.bucket, k.key, string(k.null))
			if err != nil {
				return Written{}, err
			}
			if err := t.dropVersion(bucket, replaced, nil); err != nil {
				return Written{}, err
			}
		}
		k.null = v.ID
	}
	if err := t.saveKey(k.with(v)); err != nil {
		return Written{}, err
	}
	err := t.run(`INSERT INTO versions (bucket, key, id, revision, is_null, is_marker, size, etag, modified, attributes, content, is_replica)
		VALUES ($1, $2, $3, $11, $4, $5, $6, $7, $8, $9, $10, $12)`, v.Bucket, keyBytes(v.Key), v.ID, v.Null, v.DeleteMarker,
		v.Size, v.ETag, v.Modified.UnixMilli(), string(encode(v.Attributes)), string(encode(v.Content)), string(v.Revision), v.FromPeer)
	if err != nil {
		return Written{}, err
	}
	written := Written{Version: v, Versioning: bucket.Versioning}
	for _, destination := range bucket.Replication.Match(v.Key, v.Attributes.Tags, v.DeleteMarker) {
		replica := newReplica(v, destination)
		if from != nil {
			replica.lacking(v.Modified)
		}
		switch {
		case from.covers(destination.Site):
			continue
		case v.Latest:
			replica, err = t.owe(replica, debtFirst)
		default:
			replica, err = t.oweExisting(replica)
		}
		if err != nil {
			return Written{}, err
		}
		written.Replicas = append(written.Replicas, replica)
	}
	return written, nil
}
