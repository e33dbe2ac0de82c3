package metadata

import (
	"context"
)

// Delete removes the version with the given id for good. With an empty id it deletes the key as
// the bucket's versioning says: it adds a delete marker, or removes the only version.
func (s *Store) Delete(ctx context.Context, bucket, key, id string, condition Condition) (written Written, err error) {
	err = s.updateKey(ctx, bucket, key, func(t *tx, b Bucket, k keyState) error {
		written = Written{Versioning: b.Versioning}
		version, err := t.check(k, id, condition)
		switch {
		case err != nil:
			return err
		case id == "" && b.Versioning != VersioningOff:
			written, err = t.addVersion(b, k, Version{DeleteMarker: true}, nil)
			return err
		case version == nil:
			return nil
		}
		written.Version = *version
		return t.removeVersion(b, k, *version, nil)
	})
	return written, err
}

// removeVersion drops a version, and makes the next older one current if need be.
func (t *tx) removeVersion(bucket Bucket, k keyState, v Version, from *origin) error {
	if err := t.dropVersion(bucket, v, from); err != nil {
		return err
	}
	if k.null == v.ID {
		k.null = ""
	}
	if k.current != v.ID {
		return t.saveKey(k)
	}
	exposed, err := scanVersion(t.get(`SELECT `+wholeVersion+fromVersions+`WHERE v.bucket = $1 AND v.key = $2 ORDER BY v.id DESC LIMIT 1`,
		k.bucket, keyBytes(k.key)))
	found, err := present(err)
	if err != nil {
		return err
	}
	if err := t.saveKey(k.showing(exposed)); err != nil || !found {
		return err
	}
	// The removed version may be at the site even if no write-back says so, so the exposed one is
	// always owed again. The task looks first, and sends nothing if it is still current there.
	for _, destination := range bucket.Replication.Match(k.key, exposed.Attributes.Tags, exposed.DeleteMarker) {
		if destination.IsPeer() {
			continue // the tombstone exposes it there too
		}
		replica, found, err := t.replica(k.bucket, k.key, destination.Site, exposed.ID)
		if err != nil {
			return err
		}
		if !found {
			replica = newReplica(exposed, destination)
		}
		if _, err := t.owe(replica, debtExposed); err != nil {
			return err
		}
	}
	return nil
}

// dropVersion leaves a tombstone in a version's place, and lets go of its blobs and replicas.
// What a site already holds stays there, unless the site is a peer.
func (t *tx) dropVersion(bucket Bucket, v Version, from *origin) error {
	if err := t.run(`DELETE FROM versions WHERE bucket = $1 AND key = $2 AND id = $3`, v.Bucket, keyBytes(v.Key), v.ID); err != nil {
		return err
	}
	for _, part := range v.Content.Parts {
		if err := t.dropReference(part.Blob); err != nil {
			return err
		}
	}
	replicas, err := t.replicas(v.Bucket, v.Key, v.ID)
	if err != nil {
		return err
	}
	for _, replica := range replicas {
		if err := t.dropReplica(replica); err != nil {
			return err
		}
	}
	return t.bury(bucket, v, from)
}
