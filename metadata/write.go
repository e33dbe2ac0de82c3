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
	return s.updateAt(ctx, keyName{bucket, key}, func(t *tx) error {
		b, err := t.bucket(bucket)
		if err != nil {
			return err
		}
		k, err := t.lockKey(bucket, key)
		if err != nil {
			return err
		}
		return apply(t, b, k)
	})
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
		written, err = t.addVersion(bucket, k, Version{Size: w.Size, ETag: w.ETag, Attributes: w.Attributes, Content: w.Content}, "")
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

// addVersion is the one way in which a version comes to be. Its PENDING replicas and their
// change-log rows commit with it, so no write path can be left out of replication.
//
// A version that comes from a site names it as its origin, and has its id and time already. It takes its
// place among the key's others, and is not owed to that site.
func (t *tx) addVersion(bucket Bucket, k keyState, v Version, origin string) (Written, error) {
	if origin == "" {
		v.ID = t.store.clock.stamp(k.newest)
		v.Modified = cmp.Or(v.Modified, v.ID.Time()) // an import has its own
	}
	v.Bucket, v.Key, v.Revision, v.Latest = k.bucket, k.key, v.ID, v.ID > k.current
	v.Null = bucket.Versioning != VersioningEnabled
	if v.Null {
		if k.null != "" {
			replaced, err := t.version(k.bucket, k.key, string(k.null))
			if err != nil {
				return Written{}, err
			}
			if err := t.dropVersion(replaced); err != nil {
				return Written{}, err
			}
		}
		k.null = v.ID
	}
	if err := t.saveKey(k.with(v)); err != nil {
		return Written{}, err
	}
	err := t.run(`INSERT INTO versions (bucket, key, id, revision, is_null, is_marker, size, etag, modified, attributes, content)
		VALUES ($1, $2, $3, $3, $4, $5, $6, $7, $8, $9, $10)`, v.Bucket, keyBytes(v.Key), v.ID, v.Null, v.DeleteMarker,
		v.Size, v.ETag, v.Modified.UnixMilli(), string(encode(v.Attributes)), string(encode(v.Content)))
	if err != nil {
		return Written{}, err
	}
	written := Written{Version: v, Versioning: bucket.Versioning}
	for _, destination := range bucket.Replication.Match(v.Key, v.Attributes.Tags, v.DeleteMarker) {
		replica := newReplica(v, destination)
		if origin != "" {
			replica.lacking(v.Modified)
		}
		switch {
		case destination.Site == origin:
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

// SetTags replaces the tags of a version, named as in Version, and raises its revision.
func (s *Store) SetTags(ctx context.Context, bucket, key, id string, tags []schemas.Pair) (written Written, err error) {
	err = s.updateKey(ctx, bucket, key, func(t *tx, b Bucket, _ keyState) error {
		v, err := t.version(bucket, key, id)
		if err != nil {
			return err
		}
		written = Written{Version: v, Versioning: b.Versioning}
		if v.DeleteMarker {
			return ErrDeleteMarker
		}
		// An edit that takes a version out of a tag filter is still sent, or the site's tags would
		// stay wrong under a status of COMPLETED.
		destinations := slices.Concat(b.Replication.Match(key, v.Attributes.Tags, false), b.Replication.Match(key, tags, false))
		v.Attributes.Tags, v.Revision = tags, s.clock.stamp(v.Revision)
		err = t.run(`UPDATE versions SET revision = $4, attributes = $5 WHERE bucket = $1 AND key = $2 AND id = $3`,
			bucket, keyBytes(key), v.ID, v.Revision, string(encode(v.Attributes)))
		if err != nil {
			return err
		}
		written.Version = v
		return t.oweTags(v, destinations)
	})
	return written, err
}

// oweTags makes a tag edit owed wherever the version is still on its way, or a rule asks for it.
func (t *tx) oweTags(v Version, destinations []Destination) error {
	replicas, err := t.replicas(v.Bucket, v.Key, v.ID)
	if err != nil {
		return err
	}
	for _, destination := range destinations {
		// An older version that was never owed stays so: it would land on top of the current one.
		if v.Latest && !slices.ContainsFunc(replicas, func(r Replica) bool { return r.Site == destination.Site }) {
			replicas = append(replicas, newReplica(v, destination))
		}
	}
	for _, replica := range replicas {
		switch {
		case replica.Status == "":
			_, err = t.owe(replica, debtFirst)
		case replica.Status == schemas.Pending, replica.Status != schemas.Superseded && replica.Status != schemas.Discarded && hasSite(destinations, replica.Site):
			_, err = t.owe(replica, debtTags)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
