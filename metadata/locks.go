package metadata

import (
	"cmp"
	"errors"
)

// The locks of a shared database. A transaction in one that is not shared has all of them already.
//
// To keep deadlocks rare, a batch takes its keys in order, and the sites' counts last. One that
// still happens is a conflict, and its writes run again.

// advisoryKey turns the name $1 into the number of an advisory lock. Such locks span a database, and
// each schema in it may hold an installation.
const advisoryKey = `hashtextextended(current_schema() || ' ' || $1, 0)`

// lock takes a named lock until the transaction ends.
func (t *tx) lock(name string) error {
	return t.lockWith(`SELECT pg_advisory_xact_lock(`+advisoryKey+`)`, name)
}

// lockBucket waits for the writes that have read a bucket's settings, and holds new ones back.
func (t *tx) lockBucket(name string) error { return t.lock("bucket " + name) }

// shareBucket keeps a bucket's settings as they are. It is an advisory lock because a row that many
// transactions share is costly, and would never let an edit in.
func (t *tx) shareBucket(name string) error {
	return t.lockWith(`SELECT pg_advisory_xact_lock_shared(`+advisoryKey+`)`, "bucket "+name)
}

// lockTopology guards what spans buckets: which one an exclusive site serves, and where they live.
func (t *tx) lockTopology() error { return t.lock("topology") }

// lockKeyRow takes a key's lock if it has a row. One that has none has no replicas to guard.
func (t *tx) lockKeyRow(bucket, key string) error {
	t.touch(keyName{bucket, key})
	return t.lockWith(`SELECT 1 FROM keys WHERE bucket = $1 AND key = $2 FOR UPDATE`, bucket, keyBytes(key))
}

var errInUse = errors.New("a gateway or populator is running on this database: stop them all first")

// lockAll fails with errInUse unless all gateways and populators have stopped.
func (t *tx) lockAll() error {
	if !t.store.traits.shared {
		return nil
	}
	for _, role := range [...]string{RoleJobs, RolePopulator} {
		var free bool
		if err := t.get(`SELECT pg_try_advisory_xact_lock(`+advisoryKey+`)`, "role "+role).Scan(&free); err != nil || !free {
			return cmp.Or(err, errInUse)
		}
	}
	return nil
}

func (t *tx) lockWith(query string, args ...any) error {
	if !t.store.traits.shared {
		return nil
	}
	return t.open.queue(query, args)
}

// keyState is a row of keys.
type keyState struct {
	keyName
	newest, current, null Stamp
	visible               bool
	// These are the current version's, for listings.
	size, modified int64
	etag           string
}

const keyColumns = `newest_id, current_id, null_id, visible, current_size, current_etag, current_modified`

// showing returns the state with another current version, or with none if v is zero.
func (k keyState) showing(v Version) keyState {
	k.current, k.visible = v.ID, v.ID != "" && !v.DeleteMarker
	k.size, k.etag, k.modified = v.Size, v.ETag, v.Modified.UnixMilli()
	return k
}

// with returns the state after a version has been added.
func (k keyState) with(v Version) keyState {
	if k.newest = max(k.newest, v.ID); v.Latest {
		return k.showing(v)
	}
	return k
}

type keyName struct{ bucket, key string }

// lockKey returns a key's state, which no other transaction can change until this one ends.
func (t *tx) lockKey(bucket, key string) (k keyState, err error) {
	if err = t.askKey(keyName{bucket, key}, &k); err == nil {
		err = t.open.await()
	}
	return k, err
}

// askKey is lockKey without the wait.
func (t *tx) askKey(name keyName, k *keyState) error {
	query := `SELECT ` + keyColumns + ` FROM keys WHERE bucket = $1 AND key = $2`
	if t.store.traits.shared {
		// A new key needs a row to lock. Unless saveKey fills it, it goes again before the commit.
		query = `INSERT INTO keys (bucket, key, newest_id, current_id, null_id, visible) VALUES ($1, $2, '', '', '', FALSE)
			ON CONFLICT (bucket, key) DO UPDATE SET visible = keys.visible RETURNING ` + keyColumns
	}
	*k = keyState{keyName: name}
	t.touch(name)
	return t.open.ask(query, []any{name.bucket, keyBytes(name.key)}, func(r scanner) error {
		err := r.Scan(&k.newest, &k.current, &k.null, &k.visible, &k.size, &k.etag, &k.modified)
		if err == nil && k.newest == "" {
			t.blankKeys[name] = true
		}
		return err
	})
}

func (t *tx) saveKey(k keyState) error {
	delete(t.blankKeys, k.keyName)
	return t.run(`INSERT INTO keys (bucket, key, `+keyColumns+`) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)
		ON CONFLICT (bucket, key) DO UPDATE SET (`+keyColumns+`) = ($3, $4, $5, $6, $7, $8, $9)`,
		k.bucket, keyBytes(k.key), string(k.newest), string(k.current), string(k.null), k.visible, k.size, k.etag, k.modified)
}

func (t *tx) dropBlankKeys() error {
	for name := range t.blankKeys {
		if err := t.run(`DELETE FROM keys WHERE bucket = $1 AND key = $2`, name.bucket, keyBytes(name.key)); err != nil {
			return err
		}
	}
	return nil
}
