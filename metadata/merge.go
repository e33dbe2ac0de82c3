package metadata

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// A key's state is a set of versions and a set of tombstones. Merging takes the union of each, lets a
// tombstone end its version, and keeps each version's tags of the highest revision. So what peers send can
// arrive in any order and any number of times. What changes nothing is owed to nobody, so nothing loops.

// Merged is the outcome of a merge.
type Merged struct {
	State schemas.PeerState
	// Added means that the version is new here, and has taken the blob.
	Added bool
	// Parts has the numbers of the parts that are still to come, of a version that has several.
	Parts []int
}

// Merge adds a peer's version, whose parts have no blobs yet. blob is nil, or the only part. A version of
// several parts is added once PutPart has brought them all.
func (s *Store) Merge(ctx context.Context, call schemas.PeerCall, v Version, blob *NewBlob) (merged Merged, err error) {
	err = s.updatePeered(ctx, call, func(t *tx, bucket Bucket, k keyState, from origin) (err error) {
		merged = Merged{State: schemas.PeerLacks}
		if v.ID <= k.newest {
			if merged.State, err = t.mergeKnown(bucket, v, from); err != nil || merged.State != schemas.PeerLacks {
				return err
			}
		}
		v := v
		v.FromPeer, v.Content.Parts = true, slices.Clone(v.Content.Parts)
		switch {
		case v.DeleteMarker:
		case blob != nil:
			v.Content.Pool, v.Content.Parts[0].Blob = blob.Pool, blob.Name
			err = t.addBlob(*blob, v.Bucket, v.Key)
		case len(v.Content.Parts) == 1:
			return nil
		default:
			merged.Parts, err = t.gather(bucket, &v)
		}
		if err != nil || len(merged.Parts) > 0 {
			return err
		}
		merged.State, merged.Added = schemas.PeerHolds, true
		if _, err := t.addVersion(bucket, k, v, &from); err != nil {
			return err
		}
		if destination := peerDestination(from.site); from.site != "" && bucket.Replication.Wants(from.site, v) {
			return t.adopt(newReplica(v, destination), string(v.ID))
		}
		return nil
	})
	return merged, err
}

func (s *Store) updatePeered(ctx context.Context, call schemas.PeerCall, apply func(*tx, Bucket, keyState, origin) error) error {
	return s.updateKey(ctx, call.Bucket, call.Key, func(t *tx, bucket Bucket, k keyState) error {
		if bucket.Versioning != VersioningEnabled {
			return ErrNotVersioned
		}
		from, err := t.meetSender(call)
		if err != nil {
			return err
		}
		return apply(t, bucket, k, from)
	})
}

// mergeKnown merges a version that may be here already, or have been.
func (t *tx) mergeKnown(bucket Bucket, v Version, from origin) (schemas.PeerState, error) {
	here, err := t.version(v.Bucket, v.Key, string(v.ID))
	switch {
	case err == nil && here.Revision < v.Revision:
		_, err = t.retag(bucket, here, v.Attributes.Tags, v.Revision, &from)
		return schemas.PeerHolds, err
	case !errors.Is(err, ErrNoVersion):
		return schemas.PeerHolds, err
	}
	if buried, err := t.renewTombstone(bucket, v.Key, v.ID); buried || err != nil {
		return schemas.PeerRemoved, err
	}
	return schemas.PeerLacks, t.unbury(v.Bucket, v.Key, v.ID)
}

// IncomingUpload returns the upload that gathers the parts of a peer's version, for PutPart. Parts are
// found by the upload's id alone, and a version's id is unique only within its key.
func IncomingUpload(bucket, key string, id Stamp) Upload {
	sum := sha256.Sum256([]byte(bucket + "/" + key + "/" + string(id)))
	return Upload{Bucket: bucket, Key: key, ID: string(id[:readingDigits]) + hex.EncodeToString(sum[:readingDigits/2])}
}

// gather gives a version the parts that have come for it, or returns the numbers of those that have not.
func (t *tx) gather(bucket Bucket, v *Version) (lacking []int, err error) {
	upload := IncomingUpload(v.Bucket, v.Key, v.ID)
	err = t.run(`INSERT INTO uploads (bucket, key, id, pool, touched, attributes, checksum, incoming) VALUES ($1, $2, $3, $4, $5, '{}', '{}', TRUE)
		ON CONFLICT (bucket, key, id) DO UPDATE SET touched = $5`, v.Bucket, keyBytes(v.Key), upload.ID, bucket.Pool, t.now.UnixMilli())
	if err != nil {
		return nil, err
	}
	arrived, err := t.parts(upload, 0, MaxParts)
	if err != nil {
		return nil, err
	}
	parts := v.Content.Parts
	for _, part := range arrived {
		if part.Number <= len(parts) && part.Size == parts[part.Number-1].Size {
			parts[part.Number-1].Blob = part.Blob
		}
	}
	for i, part := range parts {
		if part.Blob == "" {
			lacking = append(lacking, i+1)
		}
	}
	if len(lacking) > 0 {
		return lacking, nil
	}
	v.Content.Pool = bucket.Pool
	return nil, t.endUpload(upload, parts)
}

// MergeRemoval adds a peer's tombstone, and removes the version if it is here.
func (s *Store) MergeRemoval(ctx context.Context, call schemas.PeerCall, id Stamp) error {
	return s.updatePeered(ctx, call, func(t *tx, bucket Bucket, k keyState, from origin) error {
		return t.removeByID(bucket, k, id, &from)
	})
}

// removeByID leaves a version's tombstone, whether or not the version has come here.
func (t *tx) removeByID(bucket Bucket, k keyState, id Stamp, from *origin) error {
	v, err := t.version(k.bucket, k.key, string(id))
	if err == nil {
		return t.removeVersion(bucket, k, v, from)
	}
	if !errors.Is(err, ErrNoVersion) {
		return err
	}
	if buried, err := t.buried(bucket, k.key, id); buried || err != nil {
		return err
	}
	k.newest = max(k.newest, id)
	if err := errors.Join(t.saveKey(k), t.endUpload(IncomingUpload(k.bucket, k.key, id), nil), t.unbury(k.bucket, k.key, id)); err != nil {
		return err
	}
	return t.bury(bucket, Version{Bucket: k.bucket, Key: k.key, ID: id}, from)
}

// Offered returns how the bucket stands to each of a peer's entries. A tombstone whose version the peer
// still has starts its delay afresh.
func (s *Store) Offered(ctx context.Context, bucket Bucket, entries []schemas.PeerEntry) ([]schemas.PeerState, error) {
	q, states := s.read(ctx), make([]schemas.PeerState, len(entries))
	for i, entry := range entries {
		var revision string
		found, err := q.get(`SELECT revision FROM versions WHERE bucket = $1 AND key = $2 AND id = $3`, bucket.Name, keyBytes(entry.Key), entry.VersionID).found(&revision)
		var buried bool
		var removed time.Time
		if err == nil && !found {
			removed, buried, err = q.buriedAt(bucket, entry.Key, Stamp(entry.VersionID))
		}
		if buried && entry.Revision != "" && stale(removed, s.Now()) {
			err = s.updateKey(ctx, bucket.Name, entry.Key, func(t *tx, bucket Bucket, _ keyState) error {
				_, err := t.renewTombstone(bucket, entry.Key, Stamp(entry.VersionID))
				return err
			})
		}
		switch {
		case err != nil:
			return nil, err
		case buried:
			states[i] = schemas.PeerRemoved
		case !found:
			states[i] = schemas.PeerLacks
		case revision < entry.Revision:
			states[i] = schemas.PeerStale
		default:
			states[i] = schemas.PeerHolds
		}
	}
	return states, nil
}
