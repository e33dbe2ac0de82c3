package metadata

import (
	"context"
	"slices"

	"github.com/afterbeat/afterbeat/schemas"
)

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
		written.Version, err = t.retag(b, v, tags, s.clock.stamp(v.Revision), nil)
		return err
	})
	return written, err
}

func (t *tx) retag(bucket Bucket, v Version, tags []schemas.Pair, revision Stamp, from *origin) (Version, error) {
	// An edit that takes a version out of a tag filter is still sent, or the site's tags would
	// stay wrong under a status of COMPLETED.
	destinations := slices.Concat(bucket.Replication.Match(v.Key, v.Attributes.Tags, false), bucket.Replication.Match(v.Key, tags, false))
	v.Attributes.Tags, v.Revision = tags, revision
	err := t.run(`UPDATE versions SET revision = $4, attributes = $5 WHERE bucket = $1 AND key = $2 AND id = $3`,
		v.Bucket, keyBytes(v.Key), v.ID, v.Revision, string(encode(v.Attributes)))
	if err != nil {
		return v, err
	}
	return v, t.oweTags(v, slices.DeleteFunc(destinations, func(d Destination) bool { return from.covers(d.Site) }))
}

// oweTags makes a tag edit owed wherever the version is still on its way, or a rule asks for it.
func (t *tx) oweTags(v Version, destinations []Destination) error {
	replicas, err := t.replicas(v.Bucket, v.Key, v.ID)
	if err != nil {
		return err
	}
	for _, destination := range destinations {
		// An older version that was never owed stays so: it would land on top of the current one, but at a peer.
		if (v.Latest || destination.IsPeer()) && !slices.ContainsFunc(replicas, func(r Replica) bool { return r.Site == destination.Site }) {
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
