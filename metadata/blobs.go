package metadata

import (
	"context"
	"database/sql"
	"time"
)

// Blob is what is known of immutable bytes.
type Blob struct {
	Name string
	Pool string
	Size int64
	MD5  []byte
	// CRCs has a checksum for each block, in a format that the blobs package owns.
	CRCs   []byte
	Copies []Copy
}

// Copy is a blob on one location.
type Copy struct {
	Location string
	// Key is the blob's name on the backend, or empty if the bytes are Body.
	Key  string
	Body []byte
}

// NewBlob is a blob whose copies are durable, and which nothing refers to yet. If a copy is on a
// backend, the name was reserved before its bytes were written.
type NewBlob struct {
	Blob
	Reserved bool
}

// NewBlobName returns a name for a blob whose only copy is kept in the metadata. It needs no
// reservation, since its bytes commit with its row.
func (s *Store) NewBlobName() string { return s.clock.name() }

// addBlob makes a blob live, with one reference.
func (t *tx) addBlob(b NewBlob, bucket, key string) error {
	args := []any{b.Name, b.Pool, b.Size, bucket, keyBytes(key), b.MD5, b.CRCs}
	if b.Reserved {
		taken, err := t.exec(`UPDATE blobs SET state = 'live', refs = 1, unused_since = NULL, size = $3, bucket = $4, key = $5, md5 = $6, crcs = $7
			WHERE name = $1 AND pool = $2 AND state = 'reserved'`, args...)
		if err != nil {
			return err
		}
		if taken == 0 {
			return ErrNoBlob
		}
	} else if err := t.run(`INSERT INTO blobs (name, pool, state, refs, size, bucket, key, md5, crcs)
		VALUES ($1, $2, 'live', 1, $3, $4, $5, $6, $7)`, args...); err != nil {
		return err
	}
	for _, c := range b.Copies {
		err := t.run(`INSERT INTO copies (blob, location, backend_key, backend_version, state, reason, body)
			VALUES ($1, $2, $3, '', 'stored', 'write', $4)`, b.Name, c.Location, c.Key, c.Body)
		if err != nil {
			return err
		}
	}
	return nil
}

// addReference shares a blob. The update takes the blob's lock, so it either comes before
// Condemn and saves the blob, or after it and fails.
func (t *tx) addReference(name string) error {
	changed, err := t.exec(`UPDATE blobs SET refs = refs + 1, unused_since = NULL WHERE name = $1 AND state = 'live'`, name)
	if err == nil && changed == 0 {
		return ErrNoBlob
	}
	return err
}

func (t *tx) dropReference(name string) error {
	return t.run(`UPDATE blobs SET refs = refs - 1, unused_since = CASE WHEN refs = 1 THEN CAST($2 AS BIGINT) END WHERE name = $1`,
		name, t.now.UnixMilli())
}

// Blob returns a live blob with its copies, or ErrNoBlob.
func (s *Store) Blob(ctx context.Context, name string) (Blob, error) {
	if w := s.fresh.ofBlob(name); w != nil {
		return w.blob, nil
	}
	blob := Blob{Name: name}
	copies, err := list(s.read(ctx), func(r scanner) (c Copy, err error) {
		err = r.Scan(&blob.Pool, &blob.Size, &blob.MD5, &blob.CRCs, &c.Location, &c.Key, &c.Body)
		return c, err
	}, `SELECT b.pool, b.size, b.md5, b.crcs, c.location, c.backend_key, c.body FROM blobs b JOIN copies c ON c.blob = b.name
		WHERE b.name = $1 AND b.state = 'live'`, name)
	if err == nil && len(copies) == 0 {
		return Blob{}, ErrNoBlob
	}
	blob.Copies = copies
	return blob, err
}

// Reserve records count new names in a pool, for bytes that are about to be written. Unless a
// version takes one, it counts as unused from the given time, which Hold moves on.
func (s *Store) Reserve(ctx context.Context, pool string, count int, until time.Time) ([]string, error) {
	names := make([]string, count)
	for i := range names {
		names[i] = s.clock.name()
	}
	return names, s.update(ctx, func(t *tx) error {
		if err := t.checkHome(pool); err != nil {
			return err
		}
		for _, name := range names {
			err := t.run(`INSERT INTO blobs (name, pool, state, unused_since) VALUES ($1, $2, 'reserved', $3)`, name, pool, until.UnixMilli())
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// Hold keeps names reserved until a time, and returns those that are reserved no longer.
func (s *Store) Hold(ctx context.Context, names []string, until time.Time) (lost []string, err error) {
	err = s.update(ctx, func(t *tx) error {
		lost = nil
		for _, name := range names {
			held, err := t.exec(`UPDATE blobs SET unused_since = $2 WHERE name = $1 AND state = 'reserved'`, name, until.UnixMilli())
			if err != nil {
				return err
			}
			if held == 0 {
				lost = append(lost, name)
			}
		}
		return nil
	})
	return lost, err
}

// Abandon hands a reserved name to collection without delay, since nobody can be reading it. It
// leaves a live blob alone, so it is safe after a commit whose outcome is not known. A name that
// was collected while its bytes were still being written is collected once more.
func (s *Store) Abandon(ctx context.Context, pool, name string) error {
	return s.update(ctx, func(t *tx) error {
		return t.run(`INSERT INTO blobs (name, pool, state, unused_since) VALUES ($1, $2, 'reserved', 0)
			ON CONFLICT (name) DO UPDATE SET state = 'reserved', unused_since = 0 WHERE blobs.state <> 'live'`, name, pool)
	})
}

// Condemned is a blob that nothing refers to, and that nothing can come to refer to.
type Condemned struct {
	Name string
	Pool string
	// Copies has no bodies. It is empty for a name that was only reserved, whose bytes may be anywhere
	// in its pool.
	Copies []Copy
}

// Condemn returns up to limit blobs that have been unused since before a time, and bars new
// references to them. Those that Forget does not get count as unused from now, and so come again.
func (s *Store) Condemn(ctx context.Context, before time.Time, limit int) (condemned []Condemned, err error) {
	candidates, err := list(s.read(ctx), scanOne[string],
		`SELECT name FROM blobs WHERE unused_since < $1 ORDER BY unused_since LIMIT $2`, before.UnixMilli(), limit)
	if err != nil || len(candidates) == 0 {
		return nil, err
	}
	err = s.update(ctx, func(t *tx) error {
		condemned = nil
		for _, name := range candidates {
			changed, err := t.exec(`UPDATE blobs SET state = 'condemned', unused_since = $3
				WHERE name = $1 AND refs = 0 AND unused_since < $2`, name, before.UnixMilli(), t.now.UnixMilli())
			if err != nil {
				return err
			}
			if changed == 0 {
				continue
			}
			blob := Condemned{Name: name}
			err = t.query(t.ctx, `SELECT b.pool, c.location, c.backend_key FROM blobs b LEFT JOIN copies c ON c.blob = b.name
				WHERE b.name = $1`, []any{name}, func(r scanner) error {
				var location, key sql.NullString
				err := r.Scan(&blob.Pool, &location, &key)
				if location.Valid {
					blob.Copies = append(blob.Copies, Copy{Location: location.String, Key: key.String})
				}
				return err
			})
			if err != nil {
				return err
			}
			condemned = append(condemned, blob)
		}
		return nil
	})
	return condemned, err
}

// Forget deletes the rows of condemned blobs whose bytes are gone from every backend, and with
// them the bodies kept in the metadata.
func (s *Store) Forget(ctx context.Context, names []string) error {
	return s.update(ctx, func(t *tx) error {
		for _, name := range names {
			deleted, err := t.exec(`DELETE FROM blobs WHERE name = $1 AND state = 'condemned'`, name)
			if err == nil && deleted > 0 {
				err = t.run(`DELETE FROM copies WHERE blob = $1`, name)
			}
			if err != nil {
				return err
			}
		}
		if s.traits.shrink == "" {
			return nil
		}
		return t.run(s.traits.shrink)
	})
}
