package metadata

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// Blob is what is known of immutable bytes.
type Blob struct {
	Name string
	Pool string
	// Bucket and Key first wrote it, and are what placement hashes.
	Bucket string
	Key    string
	Size   int64
	// MD5 may be nil, and CRCs is, for an imported object that has not been read yet.
	MD5 []byte
	// CRCs has a checksum for each block, in a format that the blobs package owns.
	CRCs   []byte
	Copies []Copy
	// Unused means that nothing refers to it.
	Unused bool
}

// On returns the locations of the blob's good copies, sorted.
func (b Blob) On() (locations []string) {
	for _, c := range b.Copies {
		if !c.Damaged {
			locations = append(locations, c.Location)
		}
	}
	slices.Sort(locations)
	return locations
}

// CopyOn returns the blob's copy on a location, good or not.
func (b Blob) CopyOn(location string) (Copy, bool) {
	if at := slices.IndexFunc(b.Copies, func(c Copy) bool { return c.Location == location }); at >= 0 {
		return b.Copies[at], true
	}
	return Copy{}, false
}

// NewBlob is a blob whose copies are durable, and which nothing refers to yet. The name of each copy
// on a backend was reserved before its bytes were written.
type NewBlob struct {
	Blob
	// Owed has the locations that are to get a copy next.
	Owed []string
}

// NewBlobName returns a name for a blob that has no reserved one.
func (s *Store) NewBlobName() string { return s.clock.name() }

// addBlob gives a blob its first reference. The copies that are to follow commit with it.
func (t *tx) addBlob(b NewBlob, bucket, key string) error {
	b.Bucket, b.Key = bucket, key
	placed := joinPlaced(b.On())
	err := t.run(`INSERT INTO blobs (name, pool, refs, size, bucket, key, md5, crcs, placed) VALUES ($1, $2, 1, $3, $4, $5, $6, $7, $8)`,
		b.Name, b.Pool, b.Size, bucket, keyBytes(key), b.MD5, b.CRCs, placed)
	if err != nil {
		return err
	}
	t.place(placementName{b.Pool, placed, true}, 1, b.Size)
	for _, c := range b.Copies {
		if err := t.insertCopy(b.Name, c); err != nil {
			return err
		}
	}
	return t.oweCopies(b.Blob, b.Owed, ReasonWrite)
}

// addReference shares a blob. The update takes the blob's lock, so it either comes before
// Condemn and saves the blob, or after it and fails.
func (t *tx) addReference(name string) error { return t.changeReferences(name, 1) }

func (t *tx) dropReference(name string) error { return t.changeReferences(name, -1) }

func (t *tx) changeReferences(name string, by int64) error {
	var was placementName
	var refs, size int64
	found, err := t.get(`UPDATE blobs SET refs = refs + $2, unused_since = CASE WHEN refs + $2 = 0 THEN CAST($3 AS BIGINT) END
		WHERE name = $1 RETURNING refs, pool, placed, size`, name, by, t.now.UnixMilli()).found(&refs, &was.pool, &was.placed, &size)
	if !found {
		return orNoBlob(err)
	}
	was.used, t.wrote = refs-by > 0, true
	t.replace(was, placementName{was.pool, was.placed, refs > 0}, size)
	return nil
}

func orNoBlob(err error) error {
	if err == nil {
		return ErrNoBlob
	}
	return err
}

// Blob returns a blob with its copies, or ErrNoBlob.
func (s *Store) Blob(ctx context.Context, name string) (Blob, error) {
	if w := s.fresh.ofBlob(name); w != nil {
		return w.blob, nil
	}
	return s.lookUp(ctx).blob(name)
}

// A blob always has a copy, if only a damaged one.
func (s session) blob(name string) (blob Blob, err error) {
	blob.Name = name
	blob.Copies, err = list(s, func(r scanner) (c Copy, err error) {
		err = r.Scan(append([]any{&blob.Pool, &blob.Bucket, keyColumn{&blob.Key}, &blob.Size, &blob.MD5, &blob.CRCs, &blob.Unused, &c.Body}, c.columns()...)...)
		return c, err
	}, `SELECT b.pool, b.bucket, b.key, b.size, b.md5, b.crcs, b.refs = 0, c.body, `+copyColumns+` FROM blobs b JOIN copies c ON c.blob = b.name WHERE b.name = $1`, name)
	if len(blob.Copies) == 0 {
		return Blob{}, orNoBlob(err)
	}
	return blob, nil
}

// updateBlob runs apply under a blob's lock, or fails with ErrNoBlob.
func (s *Store) updateBlob(ctx context.Context, name string, apply func(*tx, Blob) error) error {
	// In a batch, blobs are locked after all keys, as a write of a key does.
	return s.updateAt(ctx, keyName{"~", name}, nil, func(t *tx) error {
		blob, err := t.lockBlob(name)
		if err != nil {
			return err
		}
		return apply(t, blob)
	})
}

func (t *tx) lockBlob(name string) (Blob, error) {
	if err := t.lockWith(`SELECT 1 FROM blobs WHERE name = $1 FOR UPDATE`, name); err != nil {
		return Blob{}, err
	}
	blob, err := t.blob(name)
	if err == nil {
		t.touch(keyName{blob.Bucket, blob.Key})
	}
	return blob, err
}

// LearnSums records the checksums of an imported object, unless it has them.
func (s *Store) LearnSums(ctx context.Context, name string, md5, crcs []byte) error {
	return s.updateBlob(ctx, name, func(t *tx, blob Blob) error {
		if len(blob.CRCs) > 0 {
			return nil
		}
		return t.run(`UPDATE blobs SET md5 = $2, crcs = $3 WHERE name = $1`, name, md5, crcs)
	})
}

// Linger starts the delay of collection afresh for those of a version's parts that nothing refers to.
func (s *Store) Linger(ctx context.Context, parts []Part) error {
	// Parts are shared only all together, so one stands for the rest.
	unused, err := s.read(ctx).get(`SELECT 1 FROM blobs WHERE name = $1 AND refs = 0`, parts[len(parts)-1].Blob).found(new(int))
	if !unused {
		return err
	}
	return s.update(ctx, func(t *tx) error {
		for _, part := range parts {
			if err := t.run(`UPDATE blobs SET unused_since = $2 WHERE name = $1 AND refs = 0`, part.Blob, t.now.UnixMilli()); err != nil {
				return err
			}
		}
		return nil
	})
}

// Condemn ends up to limit blobs that have been unused since before a time, and returns how many. Their
// copies become strays. It leaves those that another gateway has not had its turn to Linger on.
func (s *Store) Condemn(ctx context.Context, before time.Time, limit int) (condemned int, err error) {
	bound, err := s.heardOfAllSince(ctx)
	if err != nil {
		return 0, err
	}
	bound = min(bound, before.UnixMilli())
	candidates, err := list(s.read(ctx), scanOne[string], `SELECT name FROM blobs WHERE unused_since < $1 ORDER BY unused_since LIMIT $2`, bound, limit)
	if err != nil || len(candidates) == 0 {
		return 0, err
	}
	slices.Sort(candidates)
	return len(candidates), s.update(ctx, func(t *tx) error {
		for _, name := range candidates {
			if err := t.condemn(name, bound); err != nil {
				return err
			}
		}
		if s.traits.shrink == "" {
			return nil
		}
		return t.run(s.traits.shrink)
	})
}

func (t *tx) condemn(name string, before int64) error {
	var was placementName
	var size int64
	found, err := t.get(`DELETE FROM blobs WHERE name = $1 AND refs = 0 AND unused_since < $2 RETURNING pool, placed, size`, name, before).
		found(&was.pool, &was.placed, &size)
	if !found {
		return err
	}
	t.place(was, -1, size)
	copies, err := list(t.session, scanCopy, `SELECT `+copyColumns+` FROM copies c WHERE blob = $1`, name)
	if err != nil {
		return err
	}
	for _, c := range copies {
		if err := t.dropCopy(name, c, true); err != nil {
			return err
		}
	}
	return t.run(`DELETE FROM moves WHERE blob = $1`, name)
}

// Placed is a blob that something refers to, as a walk sees it.
type Placed struct {
	Name, Pool  string
	Bucket, Key string
	Size        int64
	// On has the locations of its good copies.
	On []string
}

const placedColumns = `name, pool, bucket, key, size, placed`

func scanPlaced(r scanner) (p Placed, err error) {
	var placed string
	err = r.Scan(&p.Name, &p.Pool, &p.Bucket, keyColumn{&p.Key}, &p.Size, &placed)
	p.On = splitPlaced(placed)
	return p, err
}

// PlacedAfter returns up to limit blobs of all pools, by name.
func (s *Store) PlacedAfter(ctx context.Context, after string, limit int) ([]Placed, error) {
	return list(s.read(ctx), scanPlaced, `SELECT `+placedColumns+` FROM blobs WHERE name > $1 AND refs + 0 > 0 ORDER BY name LIMIT $2`, after, limit)
}

// PlacedOn returns up to limit blobs of a placement, by name. It leaves out those that have a move under way.
func (s *Store) PlacedOn(ctx context.Context, p Placement, after string, limit int) ([]Placed, error) {
	return list(s.read(ctx), scanPlaced, `SELECT `+placedColumns+` FROM blobs b WHERE pool = $1 AND placed = $2 AND name > $3 AND refs > 0
		AND (SELECT 1 FROM moves WHERE blob = b.name LIMIT 1) IS NULL ORDER BY name LIMIT $4`, p.Pool, joinPlaced(p.On), after, limit)
}

// Amount returns the blob as an amount.
func (p Placed) Amount() schemas.Amount { return schemas.Amount{Count: 1, Bytes: p.Size} }

func joinPlaced(locations []string) string { return strings.Join(locations, ",") }

func splitPlaced(placed string) []string {
	if placed == "" {
		return nil
	}
	return strings.Split(placed, ",")
}
