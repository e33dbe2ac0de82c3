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
			v := restored.Version
			if v.ID <= k.newest {
				var present bool
				if v.ID, present, err = t.placeRestored(b, key, v.ID); err != nil {
					return err
				} else if present {
					continue
				}
			}
			for _, blob := range restored.Blobs {
				if err := t.addBlob(blob, bucket, key); err != nil {
					return err
				}
			}
			written, err := t.addVersion(b, k, v, &origin{site: site.Site})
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

// placeRestored returns the id for a version that may be here, or have been. Peers would remove it
// again under one that has a tombstone, so it then takes the next.
func (t *tx) placeRestored(bucket Bucket, key string, id Stamp) (_ Stamp, present bool, err error) {
	for ; ; id = id.Plus(1) {
		if _, err := t.version(bucket.Name, key, string(id)); !errors.Is(err, ErrNoVersion) {
			return id, true, err
		}
		buried, err := t.buried(bucket, key, id)
		if err != nil {
			return id, false, err
		}
		peers, err := t.peers(bucket.Name)
		if err != nil {
			return id, false, err
		}
		if !buried || len(peers) == 0 {
			return id, false, t.unbury(bucket.Name, key, id)
		}
	}
}
