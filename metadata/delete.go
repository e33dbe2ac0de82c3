package metadata

import (
	"cmp"
	"context"
	"slices"
	"time"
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
			written, err = t.addVersion(b, k, Version{DeleteMarker: true}, "")
			return err
		case version == nil:
			return nil
		}
		written.Version = *version
		return t.removeVersion(b, k, *version)
	})
	return written, err
}

// removeVersion drops a version, and makes the next older one current if need be.
func (t *tx) removeVersion(bucket Bucket, k keyState, v Version) error {
	if err := t.dropVersion(v); err != nil {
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
	k.current, k.visible = exposed.ID, found && !exposed.DeleteMarker
	if err := t.saveKey(k); err != nil || !found {
		return err
	}
	// The removed version may be at the site even if no write-back says so, so the exposed one is
	// always owed again. The task looks first, and sends nothing if it is still current there.
	for _, destination := range bucket.Replication.Match(k.key, exposed.Attributes.Tags, exposed.DeleteMarker) {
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
// What a site already holds stays there.
func (t *tx) dropVersion(v Version) error {
	if err := t.run(`DELETE FROM versions WHERE bucket = $1 AND key = $2 AND id = $3`, v.Bucket, keyBytes(v.Key), v.ID); err != nil {
		return err
	}
	err := t.run(`INSERT INTO tombstones (bucket, key, id, removed) VALUES ($1, $2, $3, $4)`,
		v.Bucket, keyBytes(v.Key), v.ID, t.now.UnixMilli())
	if err != nil {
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
	return nil
}

// CollectTombstones forgets up to limit tombstones from before a time, and the keys that have
// nothing else left. It returns how many.
func (s *Store) CollectTombstones(ctx context.Context, before time.Time, limit int) (int, error) {
	type tombstone struct {
		bucket string
		key    string
		id     Stamp
	}
	old, err := list(s.read(ctx), func(r scanner) (t tombstone, err error) {
		err = r.Scan(&t.bucket, keyColumn{&t.key}, &t.id)
		return t, err
	}, `SELECT bucket, key, id FROM tombstones WHERE removed < $1 ORDER BY removed LIMIT $2`, before.UnixMilli(), limit)
	if err != nil || len(old) == 0 {
		return 0, err
	}
	slices.SortFunc(old, func(a, b tombstone) int { return cmp.Or(cmp.Compare(a.bucket, b.bucket), cmp.Compare(a.key, b.key)) })
	return len(old), s.update(ctx, func(t *tx) error {
		for _, stone := range old {
			if err := t.lockKeyRow(stone.bucket, stone.key); err != nil {
				return err
			}
			if err := t.run(`DELETE FROM tombstones WHERE bucket = $1 AND key = $2 AND id = $3`, stone.bucket, keyBytes(stone.key), stone.id); err != nil {
				return err
			}
			err := t.run(`DELETE FROM keys WHERE bucket = $1 AND key = $2 AND current_id = ''
				AND NOT EXISTS (SELECT 1 FROM tombstones WHERE bucket = $1 AND key = $2)`, stone.bucket, keyBytes(stone.key))
			if err != nil {
				return err
			}
		}
		return nil
	})
}
