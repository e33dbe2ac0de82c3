package metadata

import (
	"context"
	"time"
)

// strayRetry is how soon a stray comes again after it was handed out for removal.
const strayRetry = 15 * time.Second

// Stray is bytes that may be on a location, and that no copy has.
type Stray struct {
	Location string
	// Key is a blob's name there, or the key of an imported object, which also has an ETag.
	Key  string
	ETag string
}

// Imported reports whether the bytes are a plain object.
func (s Stray) Imported() bool { return s.ETag != "" }

// Stray returns what the bytes of a copy on a backend are once it has ended.
func (c Copy) Stray() Stray { return Stray{Location: c.Location, Key: c.Name + c.Object, ETag: c.ETag} }

const whereStray = ` WHERE location = $1 AND imported = $2 AND key = $3`

// whereIdleStray is whereStray, but passes over a row that another transaction is changing. Commits take their names in
// no order, so a transaction that changes many rows would deadlock with them if it waited for any.
func (t *tx) whereIdleStray() string {
	if !t.store.traits.shared {
		return whereStray
	}
	return whereStray + ` AND EXISTS (SELECT 1 FROM strays` + whereStray + ` FOR UPDATE SKIP LOCKED)`
}

func (s Stray) args(more ...any) []any {
	return append([]any{s.Location, s.Imported(), keyBytes(s.Key)}, more...)
}

func (t *tx) doom(stray Stray) error {
	return t.run(`INSERT INTO strays (location, imported, key, etag, doomed, since, due) VALUES ($1, $2, $3, $4, TRUE, $5, 0)
		ON CONFLICT (location, imported, key) DO UPDATE SET etag = $4, doomed = TRUE, since = $5, due = 0`, stray.args(stray.ETag, t.now.UnixMilli())...)
}

// revoke bars any copy from taking the names that are reserved on a location, so that the writes under way there fail. It
// waits for a commit that is taking one, and the next statement sees its copy.
func (t *tx) revoke(location string) error {
	return t.run(`UPDATE strays SET doomed = TRUE WHERE location = $1 AND NOT doomed`, location)
}

// Reserve records count new names on a location, for bytes that are about to be written. Unless a copy
// takes one, it is removed from the given time on, which Hold moves.
func (s *Store) Reserve(ctx context.Context, location string, count int, until time.Time) ([]string, error) {
	names := make([]string, count)
	for i := range names {
		names[i] = s.clock.name()
	}
	return names, s.update(ctx, func(t *tx) error {
		if err := t.checkHome(location); err != nil {
			return err
		}
		for _, name := range names {
			err := t.run(`INSERT INTO strays (location, imported, key, etag, doomed, since, due) VALUES ($1, FALSE, $2, '', FALSE, $3, $4)`,
				location, keyBytes(name), t.now.UnixMilli(), until.UnixMilli())
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// takeName keeps the bytes under a reserved name for good. It fails with ErrNoBlob if collection has come to it.
func (t *tx) takeName(location, name string) error {
	taken, err := t.exec(`DELETE FROM strays WHERE location = $1 AND imported = FALSE AND key = $2 AND NOT doomed`, location, keyBytes(name))
	if taken == 0 {
		return orNoBlob(err)
	}
	return err
}

// Hold keeps names reserved until a time. It returns those that are reserved no longer, or that a copy or
// collection is taking just now. If that comes to nothing, the next Hold keeps them.
func (s *Store) Hold(ctx context.Context, names []Stray, until time.Time) (lost []Stray, err error) {
	err = s.update(ctx, func(t *tx) error {
		lost = nil
		for _, name := range names {
			held, err := t.exec(`UPDATE strays SET due = $4`+t.whereIdleStray()+` AND NOT doomed`, name.args(until.UnixMilli())...)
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

// Abandon hands a reserved name to collection without delay. It leaves one that a copy has taken, so it is
// safe after a commit whose outcome is not known. A name that was collected while its bytes were still being
// written is collected once more.
func (s *Store) Abandon(ctx context.Context, name Stray) error {
	return s.update(ctx, func(t *tx) error {
		// This waits for a commit that is taking the name, so that the next statement sees its copy.
		if reserved, err := t.exec(`UPDATE strays SET doomed = TRUE, due = 0`+whereStray, name.args()...); reserved > 0 || err != nil {
			return err
		}
		taken, err := t.get(`SELECT 1 FROM copies WHERE location = $1 AND name <> '' AND name = $2`, name.Location, name.Key).found(new(int))
		if taken || err != nil {
			return err
		}
		return t.doom(name)
	})
}

// Doom returns up to limit of a location's strays that are due, and bars any copy from taking them. Those
// that Forget does not get come again.
func (s *Store) Doom(ctx context.Context, location string, limit int) (doomed []Stray, err error) {
	now := s.Now().UnixMilli()
	due, err := list(s.read(ctx), func(r scanner) (stray Stray, err error) {
		stray.Location = location
		err = r.Scan(keyColumn{&stray.Key}, &stray.ETag)
		return stray, err
	}, `SELECT key, etag FROM strays WHERE location = $1 AND due <= $2 ORDER BY due LIMIT $3`, location, now, limit)
	if err != nil || len(due) == 0 {
		return nil, err
	}
	err = s.update(ctx, func(t *tx) error {
		doomed = nil
		for _, stray := range due {
			changed, err := t.exec(`UPDATE strays SET doomed = TRUE, due = $5`+t.whereIdleStray()+` AND due + 0 <= $4`, stray.args(now, t.now.Add(strayRetry).UnixMilli())...)
			if err != nil {
				return err
			}
			if changed > 0 {
				doomed = append(doomed, stray)
			}
		}
		return nil
	})
	return doomed, err
}

// Forget deletes the rows of strays whose bytes are gone. It keeps for good those in changed: imported
// objects that someone has replaced, which must neither be removed nor come back as if never deleted.
func (s *Store) Forget(ctx context.Context, gone, changed []Stray) error {
	return s.update(ctx, func(t *tx) error {
		for _, stray := range gone {
			if err := t.run(`DELETE FROM strays`+whereStray+` AND doomed AND etag = $4`, stray.args(stray.ETag)...); err != nil {
				return err
			}
		}
		for _, stray := range changed {
			if err := t.run(`UPDATE strays SET due = NULL`+whereStray+` AND etag = $4`, stray.args(stray.ETag)...); err != nil {
				return err
			}
		}
		return nil
	})
}
