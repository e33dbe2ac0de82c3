package metadata

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// ErrCopiesChanged means that a blob's copies, or its pool's map, are no longer what a removal was checked against.
var ErrCopiesChanged = errors.New("the copies or the pool's map changed meanwhile")

// disownPage is how many copies one transaction writes off.
const disownPage = 256

// Copy is a blob on one location. It is a blob of ours on the backend, an imported object, or a body
// in the metadata.
type Copy struct {
	Location string
	// Name is its name on the backend. It is never used twice, so a late removal cannot hit a later copy.
	Name string
	// Object is an imported object's own key on the backend. ETag and Modified are what it had then.
	Object   string
	ETag     string
	Modified time.Time
	Body     []byte

	// Damaged means that it was found missing or wrong. It does not count, but is read when nothing else can be.
	Damaged bool
	Reason  Reason
	Created time.Time
}

// Inline reports whether the bytes are Body.
func (c Copy) Inline() bool { return c.Name == "" && c.Object == "" }

// Is reports whether two values are about the same copy, and not one that has taken its place.
func (c Copy) Is(other Copy) bool {
	return c.Location == other.Location && c.Name == other.Name && c.Object == other.Object && c.ETag == other.ETag
}

const copyColumns = `c.location, c.name, c.object, c.etag, c.modified, c.damaged, c.reason, c.created`

func (c *Copy) columns() []any {
	return []any{&c.Location, &c.Name, keyColumn{&c.Object}, &c.ETag, timeColumn{&c.Modified}, &c.Damaged, &c.Reason, timeColumn{&c.Created}}
}

func scanCopy(r scanner) (c Copy, err error) {
	err = r.Scan(c.columns()...)
	return c, err
}

// insertCopy fails with ErrNoBlob if collection has come to the copy's reserved name.
func (t *tx) insertCopy(blob string, c Copy) error {
	if c.Name != "" {
		if err := t.takeName(c.Location, c.Name); err != nil {
			return err
		}
	}
	var object []byte
	var modified int64
	if c.Object != "" {
		object, modified = keyBytes(c.Object), c.Modified.UnixMilli()
	}
	return t.run(`INSERT INTO copies (blob, location, name, object, etag, modified, damaged, reason, created, body) VALUES ($1, $2, $3, $4, $5, $6, FALSE, $7, $8, $9)`,
		blob, c.Location, c.Name, object, c.ETag, modified, string(c.Reason), t.now.UnixMilli(), c.Body)
}

// dropCopy is the one way in which a copy ends. With remove, its bytes become a stray.
func (t *tx) dropCopy(blob string, c Copy, remove bool) error {
	if err := t.run(`DELETE FROM copies WHERE blob = $1 AND location = $2`, blob, c.Location); err != nil || c.Inline() || !remove {
		return err
	}
	return t.doom(c.Stray())
}

// resettle records that a blob's copies have changed from those that it was locked with.
func (t *tx) resettle(blob Blob, copies []Copy) error {
	was, now := joinPlaced(blob.On()), joinPlaced(Blob{Copies: copies}.On())
	t.replace(placementName{blob.Pool, was, !blob.Unused}, placementName{blob.Pool, now, !blob.Unused}, blob.Size)
	return t.run(`UPDATE blobs SET placed = $2 WHERE name = $1`, blob.Name, now)
}

func (b Blob) without(location string) []Copy {
	return slices.DeleteFunc(slices.Clone(b.Copies), func(c Copy) bool { return c.Location == location })
}

// AddCopy records a copy that was owed, and that is durable and matches the blob's digest. It takes the place
// of a damaged one. source is where its bytes came from. It fails with ErrNoBlob if the copy is no longer owed.
func (s *Store) AddCopy(ctx context.Context, name string, c Copy, source string) error {
	return s.updateBlob(ctx, name, func(t *tx, blob Blob) error {
		move, owed, err := t.move(schemas.BlobTarget{Location: c.Location, Blob: name})
		old, has := blob.CopyOn(c.Location)
		if !owed || move.Reason.Kind() == schemas.KindCleanup || has && (!old.Damaged || old.Object != "") {
			return orNoBlob(err)
		}
		if has {
			if err := t.dropCopy(name, old, true); err != nil {
				return err
			}
		}
		c.Reason = move.Reason
		if err := t.insertCopy(name, c); err != nil {
			return err
		}
		if err := t.resettle(blob, append(blob.without(c.Location), c)); err != nil {
			return err
		}
		return t.endMove(move, MoveDone, source)
	})
}

// ReplaceCopy puts a copy that is durable and matches the blob's digest in the place of one, on the same location,
// that was found wrong. It fails with ErrCopiesChanged if that one has gone meanwhile.
func (s *Store) ReplaceCopy(ctx context.Context, name string, old, c Copy) error {
	return s.updateBlob(ctx, name, func(t *tx, blob Blob) error {
		if old.Location != c.Location || old.Object != "" || !slices.ContainsFunc(blob.Copies, old.Is) {
			return ErrCopiesChanged
		}
		if err := t.dropCopy(name, old, true); err != nil {
			return err
		}
		c.Reason = ReasonReplacement
		if err := t.insertCopy(name, c); err != nil {
			return err
		}
		if err := t.resettle(blob, append(blob.without(c.Location), c)); err != nil {
			return err
		}
		move, owed, err := t.move(schemas.BlobTarget{Location: c.Location, Blob: name})
		if !owed || move.Reason.Kind() == schemas.KindCleanup {
			return err
		}
		return t.endMove(move, MoveMoot, "")
	})
}

// Retirement is the case for removing one copy of a blob that is in use.
type Retirement struct {
	Blob string
	Copy Copy
	// Witnesses are the other copies that have just been checked at their locations. There must be one.
	Witnesses []Copy
	// MapVersion is that of the pool's map under which the copy is not needed.
	MapVersion int64
	// Forget leaves the bytes where they are, on a location that no gateway has any more.
	Forget bool
}

// Retire ends a copy. Under the blob's lock it sees that every witness is
// still a good copy, so of two removals that rely on each other's copy, the second fails with ErrCopiesChanged.
func (s *Store) Retire(ctx context.Context, r Retirement) error {
	return s.updateBlob(ctx, r.Blob, func(t *tx, blob Blob) error {
		var version int64
		if _, err := t.get(`SELECT version FROM pools WHERE name = $1`, blob.Pool).found(&version); err != nil {
			return err
		}
		others := blob.without(r.Copy.Location)
		if version != r.MapVersion || len(r.Witnesses) == 0 || !slices.ContainsFunc(blob.Copies, r.Copy.Is) ||
			slices.ContainsFunc(r.Witnesses, func(witness Copy) bool {
				return !slices.ContainsFunc(others, func(c Copy) bool { return c.Is(witness) && !c.Damaged })
			}) {
			return ErrCopiesChanged
		}
		if err := t.dropCopy(r.Blob, r.Copy, !r.Forget); err != nil {
			return err
		}
		return t.resettle(blob, others)
	})
}

// SetDamaged records that a copy was found damaged, or whole after all. replacements is then given the
// blob, and returns the locations that are owed a copy. It must not block.
func (s *Store) SetDamaged(ctx context.Context, name string, c Copy, damaged bool, replacements func(Blob) []string) error {
	return s.updateBlob(ctx, name, func(t *tx, blob Blob) error {
		blob, changed, err := t.setDamaged(blob, c, damaged)
		if !changed || blob.Unused {
			return err
		}
		return t.oweCopies(blob, replacements(blob), ReasonReplacement)
	})
}

func (t *tx) setDamaged(blob Blob, c Copy, damaged bool) (_ Blob, changed bool, err error) {
	at := slices.IndexFunc(blob.Copies, c.Is)
	if at < 0 || blob.Copies[at].Damaged == damaged {
		return blob, false, nil
	}
	copies := slices.Clone(blob.Copies)
	copies[at].Damaged = damaged
	if err = t.run(`UPDATE copies SET damaged = $3 WHERE blob = $1 AND location = $2`, blob.Name, c.Location, damaged); err == nil {
		err = t.resettle(blob, copies)
	}
	blob.Copies = copies
	return blob, err == nil, err
}

// LocatedCopy is a copy, without its body, and its blob.
type LocatedCopy struct {
	Copy
	Blob   string
	Bucket string
	Key    string
	Size   int64
	Unused bool
}

const selectLocated = `SELECT c.blob, b.bucket, b.key, b.size, b.refs = 0, ` + copyColumns + ` FROM copies c {lookup blobs b: b.name = c.blob} `

func scanLocated(r scanner) (c LocatedCopy, err error) {
	err = r.Scan(append([]any{&c.Blob, &c.Bucket, keyColumn{&c.Key}, &c.Size, &c.Unused}, c.columns()...)...)
	return c, err
}

// NamedCopies returns up to limit of the blobs of ours on a location, by their names there, from one on.
func (s *Store) NamedCopies(ctx context.Context, location, from string, limit int) ([]LocatedCopy, error) {
	return list(s.read(ctx), scanLocated, selectLocated+`WHERE c.location = $1 AND c.name <> '' AND c.name >= $2 ORDER BY c.name LIMIT $3`, location, from, limit)
}

// ImportedCopies returns up to limit of the imported objects on a location whose keys there begin with prefix, from one on.
func (s *Store) ImportedCopies(ctx context.Context, location, prefix, from string, limit int) ([]LocatedCopy, error) {
	return list(s.read(ctx), scanLocated, selectLocated+`WHERE c.location = $1 AND c.object IS NOT NULL AND c.object >= $2 AND c.object < $3
		ORDER BY c.object LIMIT $4`, location, keyBytes(max(from, prefix)), keyBytes(prefixEnd(prefix)), limit)
}

// Disown marks every copy on a location's backend as damaged, and returns how many were good. It is for
// storage that has been replaced.
func (s *Store) Disown(ctx context.Context, location string) (disowned schemas.Amount, err error) {
	for _, imported := range []bool{false, true} {
		for from := ""; ; {
			var page []LocatedCopy
			if imported {
				page, err = s.ImportedCopies(ctx, location, "", from, disownPage)
			} else {
				page, err = s.NamedCopies(ctx, location, from, disownPage)
			}
			if err != nil {
				return disowned, err
			}
			if len(page) == 0 {
				break
			}
			last := page[len(page)-1]
			from = last.Name + last.Object + "\x01"
			amount, err := s.disown(ctx, page)
			if disowned.Add(amount); err != nil {
				return disowned, err
			}
		}
	}
	return disowned, nil
}

func (s *Store) disown(ctx context.Context, page []LocatedCopy) (amount schemas.Amount, err error) {
	err = s.update(ctx, func(t *tx) error {
		amount = schemas.Amount{}
		for _, c := range page {
			blob, err := t.lockBlob(c.Blob)
			changed := false
			if err == nil {
				_, changed, err = t.setDamaged(blob, c.Copy, true)
			}
			if err != nil && !errors.Is(err, ErrNoBlob) {
				return err
			}
			if changed {
				amount.Add(schemas.Amount{Count: 1, Bytes: c.Size})
			}
		}
		return nil
	})
	return amount, err
}
