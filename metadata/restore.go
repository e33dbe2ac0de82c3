package metadata

import (
	"cmp"
	"context"
	"errors"
	"slices"
)

// Restored is a version that was read from a site. It has its id, and its blobs are durable.
type Restored struct {
	Version
	// Blobs are the content's parts.
	Blobs         []NewBlob
	SiteVersionID string
}

// Restore adds versions of a key together, and returns the ids of those that the key lacked. They are
// COMPLETED at the site that they came from, and owed to the others that the rules name. No version is
// replaced or removed, and the one with the highest id is current.
func (s *Store) Restore(ctx context.Context, bucket, key string, site Destination, versions []Restored) (added []Stamp, err error) {
	versions = slices.Clone(versions)
	slices.SortFunc(versions, func(a, b Restored) int { return cmp.Compare(a.ID, b.ID) })
	err = s.updateKey(ctx, bucket, key, func(t *tx, b Bucket, k keyState) error {
		added = nil
		if b.Versioning != VersioningEnabled {
			return ErrNotVersioned
		}
		for _, restored := range versions {
			if restored.ID <= k.newest {
				if _, err := t.version(bucket, key, string(restored.ID)); err == nil {
					continue
				} else if !errors.Is(err, ErrNoVersion) {
					return err
				}
				if err := t.run(`DELETE FROM tombstones WHERE bucket = $1 AND key = $2 AND id = $3`, bucket, keyBytes(key), restored.ID); err != nil {
					return err
				}
			}
			for _, blob := range restored.Blobs {
				if err := t.addBlob(blob, bucket, key); err != nil {
					return err
				}
			}
			written, err := t.addVersion(b, k, restored.Version, site.Site)
			if err != nil {
				return err
			}
			if err := t.adopt(newReplica(written.Version, site), restored.SiteVersionID); err != nil {
				return err
			}
			k, added = k.with(written.Version), append(added, restored.ID)
		}
		return nil
	})
	return added, err
}
