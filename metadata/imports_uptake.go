package metadata

import (
	"bytes"
	"context"
	"errors"
	"slices"
)

// ErrSuperseded means that an import's key no longer has the version that was to follow its object.
var ErrSuperseded = errors.New("the key has been overwritten or deleted since it was imported")

// Uptake is what became of an import whose object has changed or is gone.
type Uptake struct {
	// Removed are the key's versions that went with the object, newest first.
	Removed []Version
	// Orphaned means that other keys share the blob, or that a version stays for a peer, and that it has no copy left.
	Orphaned bool
}

// Holders returns the versions of the key that first wrote a blob which consist of that blob, newest first.
// There are several once the key has been copied onto itself.
func (s *Store) Holders(ctx context.Context, blob Blob) ([]Version, error) {
	versions, err := s.read(ctx).history(blob)
	return holders(versions, blob), err
}

func (s session) history(blob Blob) ([]Version, error) {
	return list(s, scanVersion, `SELECT `+wholeVersion+fromVersions+`WHERE v.bucket = $1 AND v.key = $2 ORDER BY v.id DESC`, blob.Bucket, keyBytes(blob.Key))
}

func (v Version) holds(blob Blob) bool {
	return len(v.Content.Parts) == 1 && v.Content.Parts[0].Blob == blob.Name
}

func holders(versions []Version, blob Blob) []Version {
	return slices.DeleteFunc(slices.Clone(versions), func(v Version) bool { return !v.holds(blob) })
}

// updateImport runs apply under the locks of a blob and its key, with all of the key's versions. It fails with
// ErrCopiesChanged unless the blob still has the object as it was seen.
func (s *Store) updateImport(ctx context.Context, seen Blob, object Copy, apply func(*tx, Bucket, keyState, Blob, []Version) error) error {
	return s.updateKey(ctx, seen.Bucket, seen.Key, func(t *tx, bucket Bucket, k keyState) error {
		blob, err := t.lockBlob(seen.Name)
		if err != nil && !errors.Is(err, ErrNoBlob) {
			return err
		}
		if !slices.ContainsFunc(blob.Copies, func(c Copy) bool { return c.Is(object) && c.Modified.Equal(object.Modified) }) {
			return ErrCopiesChanged
		}
		versions, err := t.history(blob)
		if err != nil {
			return err
		}
		return apply(t, bucket, k, blob, versions)
	})
}

// Reimport makes what has replaced a blob's object the key's new version. It fails with ErrSuperseded unless
// the blob is the key's current version. Versions that this leaves without a copy are removed.
func (s *Store) Reimport(ctx context.Context, seen Blob, object Copy, i Import) (uptake Uptake, err error) {
	err = s.updateImport(ctx, seen, object, func(t *tx, bucket Bucket, k keyState, blob Blob, versions []Version) (err error) {
		if uptake = (Uptake{}); len(versions) == 0 || !versions[0].holds(blob) {
			return ErrSuperseded
		}
		sameDigest := blob.MD5 != nil && bytes.Equal(blob.MD5, i.Blob.MD5)
		if blob.Size == i.Blob.Size && (sameDigest || object.ETag == i.object().ETag) {
			// Only its metadata has changed, so all who share the blob keep their bytes.
			if err := t.renewObject(blob, object, i.object(), sameDigest); err != nil {
				return err
			}
			_, err = t.addVersion(bucket, k, i.version(blob.Name), nil)
			return err
		}
		if err := t.releaseObject(blob, object); err != nil {
			return err
		}
		if err := t.addBlob(i.Blob, k.bucket, k.key); err != nil {
			return err
		}
		if _, err := t.addVersion(bucket, k, i.version(i.Blob.Name), nil); err != nil || len(blob.Copies) > 1 {
			return err
		}
		going, err := t.going(versions, blob)
		if err == nil {
			uptake, err = t.removeHolders(bucket, blob, going)
		}
		return err
	})
	return uptake, err
}

// going returns the versions that go with a blob's object. One that a peer has stays, since its tombstone would
// remove the last copy there. Reads turn to the peer, and a scrub brings the bytes back.
func (t *tx) going(versions []Version, blob Blob) (going []Version, err error) {
	for _, v := range holders(versions, blob) {
		replicas, err := t.replicas(v.Bucket, v.Key, v.ID)
		if err != nil {
			return nil, err
		}
		if !slices.ContainsFunc(replicas, func(r Replica) bool { return r.IsPeer() && r.Landed }) {
			going = append(going, v)
		}
	}
	return going, nil
}

// DropImport removes the versions of a key whose imported object is gone, or fails with ErrSuperseded if it has
// none. Where an older version would then pass for the current one, the key gets a delete marker.
func (s *Store) DropImport(ctx context.Context, seen Blob, object Copy) (uptake Uptake, err error) {
	err = s.updateImport(ctx, seen, object, func(t *tx, bucket Bucket, k keyState, blob Blob, versions []Version) (err error) {
		if len(holders(versions, blob)) == 0 {
			return ErrSuperseded
		}
		if err := t.releaseObject(blob, object); err != nil {
			return err
		}
		going, err := t.going(versions, blob)
		if err != nil {
			return err
		}
		next := slices.IndexFunc(versions, func(v Version) bool {
			return !slices.ContainsFunc(going, func(gone Version) bool { return gone.ID == v.ID })
		})
		if versions[0].holds(blob) && next >= 0 && !versions[next].DeleteMarker {
			if _, err := t.addVersion(bucket, k, Version{DeleteMarker: true}, nil); err != nil {
				return err
			}
		}
		uptake, err = t.removeHolders(bucket, blob, going)
		return err
	})
	return uptake, err
}

// renewObject notes that a blob's object has been written again with the same bytes, and adds a reference.
func (t *tx) renewObject(blob Blob, was, now Copy, whole bool) error {
	if whole {
		if _, _, err := t.setDamaged(blob, was, false); err != nil {
			return err
		}
	}
	if err := t.run(`UPDATE copies SET etag = $3, modified = $4 WHERE blob = $1 AND location = $2`, blob.Name, now.Location, now.ETag, now.Modified.UnixMilli()); err != nil {
		return err
	}
	return t.addReference(blob.Name)
}

// releaseObject ends a blob's claim to an object, which stays where it is. A blob always has a copy, so its
// last becomes a damaged one without bytes: reads then turn to the replicas, and heal reports the loss.
func (t *tx) releaseObject(blob Blob, object Copy) (err error) {
	others := blob.without(object.Location)
	if len(others) > 0 {
		err = t.dropCopy(blob.Name, object, false)
	} else {
		err = t.run(`UPDATE copies SET object = NULL, etag = '', modified = 0, damaged = TRUE WHERE blob = $1 AND location = $2`, blob.Name, object.Location)
	}
	if err != nil {
		return err
	}
	return t.resettle(blob, others)
}

// removeHolders removes versions that consist of a blob, oldest first so that none is exposed on the way.
func (t *tx) removeHolders(bucket Bucket, blob Blob, versions []Version) (Uptake, error) {
	uptake := Uptake{Removed: versions}
	for _, v := range slices.Backward(uptake.Removed) {
		k, err := t.lockKey(v.Bucket, v.Key)
		// A null version has gone already if a newer one took its place.
		if err == nil && (!v.Null || k.null == v.ID) {
			err = t.removeVersion(bucket, k, v, nil)
		}
		if err != nil {
			return uptake, err
		}
	}
	after, err := t.blob(blob.Name)
	uptake.Orphaned = !after.Unused && len(after.On()) == 0
	return uptake, err
}
