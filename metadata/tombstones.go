package metadata

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// A tombstone from before its bucket was made belongs to an earlier bucket of that name. It counts for
// nothing, so that a peer can fill the new one.
const ofTombstone = ` WHERE bucket = $1 AND key = $2 AND id = $3 AND removed + 0 >= $4`

// bury leaves a version's tombstone, and owes it to the peers.
func (t *tx) bury(bucket Bucket, v Version, from *origin) error {
	err := t.run(`INSERT INTO tombstones (bucket, key, id, removed) VALUES ($1, $2, $3, $4)`, v.Bucket, keyBytes(v.Key), v.ID, t.burialTime(bucket))
	for _, site := range bucket.Replication.PeersOf(v.Key) {
		if err == nil && !from.covers(site) {
			err = t.oweRemoval(site, v.Bucket, v.Key, v.ID)
		}
	}
	return err
}

// burialTime is now, unless the clock has gone back to before the bucket.
func (t *tx) burialTime(bucket Bucket) int64 {
	return max(t.now.UnixMilli(), bucket.Created.UnixMilli())
}

func (t *tx) oweRemoval(site, bucket, key string, id Stamp) error {
	// The new revision keeps the write-back of the version itself from ending the removal.
	_, err := t.owe(Replica{Bucket: bucket, Key: key, Version: id, Destination: peerDestination(site), Revision: t.store.clock.stamp(id), Removal: true}, debtFirst)
	return err
}

// removal returns the tombstone that a peer is owed, if it is.
func (s session) removal(target schemas.Target, id Stamp) (Replica, bool, error) {
	return s.findReplica(target.Bucket, target.Key, target.Site, id, `version = $4 AND removal`)
}

func (s session) buried(bucket Bucket, key string, id Stamp) (bool, error) {
	_, buried, err := s.buriedAt(bucket, key, id)
	return buried, err
}

func (s session) buriedAt(bucket Bucket, key string, id Stamp) (removed time.Time, buried bool, err error) {
	buried, err = s.get(`SELECT removed FROM tombstones`+ofTombstone, bucket.Name, keyBytes(key), id, bucket.Created.UnixMilli()).found(timeColumn{&removed})
	return removed, buried, err
}

// stale reports whether a tombstone is worth renewing. One that is not is far from the end of its delay, and
// renewing it in every comparison would keep idle peers writing.
func stale(removed, now time.Time) bool { return now.Sub(removed) > time.Hour }

// renewTombstone starts a tombstone's delay afresh, because a peer still has its version. It reports whether there is one.
func (t *tx) renewTombstone(bucket Bucket, key string, id Stamp) (bool, error) {
	removed, buried, err := t.buriedAt(bucket, key, id)
	if !buried || !stale(removed, t.now) {
		return buried, err
	}
	return true, t.run(`UPDATE tombstones SET removed = $5`+ofTombstone, bucket.Name, keyBytes(key), id, bucket.Created.UnixMilli(), t.burialTime(bucket))
}

// unbury makes room for a version that is not here, by ending its tombstone and the removals that are owed.
func (t *tx) unbury(bucket, key string, id Stamp) error {
	ended, err := t.exec(`DELETE FROM tombstones WHERE bucket = $1 AND key = $2 AND id = $3`, bucket, keyBytes(key), id)
	if err != nil || ended == 0 {
		return err
	}
	removals, err := t.replicas(bucket, key, id)
	for _, removal := range removals {
		if err == nil {
			err = t.dropReplica(removal)
		}
	}
	return err
}

func scanEntry(r scanner) (entry schemas.PeerEntry, err error) {
	err = r.Scan(keyColumn{&entry.Key}, &entry.VersionID)
	return entry, err
}

// Tombstones returns up to limit of a bucket's tombstones after one, by key and then oldest first. They end
// with those of the last key, or with the bucket if that is empty.
func (s *Store) Tombstones(ctx context.Context, bucket Bucket, after schemas.PeerEntry, lastKey string, limit int) ([]schemas.PeerEntry, error) {
	if lastKey == "" {
		lastKey = prefixEnd("")
	}
	return list(s.read(ctx), scanEntry, `SELECT key, id FROM tombstones WHERE bucket = $1 AND (key, id) > ($2, $3) AND key <= $4 AND removed + 0 >= $5
		ORDER BY key, id LIMIT $6`, bucket.Name, keyBytes(after.Key), after.VersionID, keyBytes(lastKey), bucket.Created.UnixMilli(), limit)
}

// CollectTombstones forgets up to limit tombstones that are older than delay, which must be well above an hour, and the keys that have
// nothing else left. It returns how many.
//
// It is safe with peers because a tombstone goes only if it is owed to none, and each has been through
// a whole comparison that began after the delay was over. A comparison that finds the version at a peer
// renews the tombstone, and the delete here is on condition that it has not been renewed.
func (s *Store) CollectTombstones(ctx context.Context, delay time.Duration, limit int) (collected int, err error) {
	q := s.read(ctx)
	if due, err := q.get(`SELECT 1 FROM tombstones WHERE removed < $1 ORDER BY removed LIMIT 1`, s.Now().Add(-delay).UnixMilli()).found(new(int)); !due {
		return 0, err
	}
	for bucket := ""; collected < limit; {
		if found, err := q.get(`SELECT bucket FROM tombstones WHERE bucket > $1 ORDER BY bucket LIMIT 1`, bucket).found(&bucket); !found {
			return collected, err
		}
		count, err := s.collectTombstonesOf(ctx, bucket, delay, limit-collected)
		if collected += count; err != nil {
			return collected, err
		}
	}
	return collected, nil
}

func (s *Store) collectTombstonesOf(ctx context.Context, bucket string, delay time.Duration, limit int) (int, error) {
	confirmed, err := s.confirmedByAll(ctx, bucket)
	if err != nil || confirmed.IsZero() {
		return 0, err
	}
	before := confirmed.Add(-delay).UnixMilli()
	const notOwed = ` NOT EXISTS (SELECT 1 FROM sites s {lookup replicas r: r.bucket = $1 AND r.key = tombstones.key AND r.site = s.name AND r.version = tombstones.id})`
	old, err := list(s.read(ctx), scanEntry, `SELECT key, id FROM tombstones WHERE bucket = $1 AND removed > 0 AND removed < $2 AND`+notOwed+` ORDER BY removed LIMIT $3`, bucket, before, limit)
	if err != nil || len(old) == 0 {
		return 0, err
	}
	slices.SortFunc(old, func(a, b schemas.PeerEntry) int { return strings.Compare(a.Key, b.Key) })
	return len(old), s.update(ctx, func(t *tx) error {
		for _, stone := range old {
			if err := t.lockKeyRow(bucket, stone.Key); err != nil {
				return err
			}
			err := t.run(`DELETE FROM tombstones WHERE bucket = $1 AND key = $2 AND id = $3 AND removed + 0 < $4`, bucket, keyBytes(stone.Key), stone.VersionID, before)
			if err != nil {
				return err
			}
			err = t.run(`DELETE FROM keys WHERE bucket = $1 AND key = $2 AND current_id = ''
				AND NOT EXISTS (SELECT 1 FROM tombstones WHERE bucket = $1 AND key = $2)`, bucket, keyBytes(stone.Key))
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// confirmedByAll returns when the least recent comparison with a bucket's peers began, or now if it has no
// peers. It is zero if one has had none, or if data is on the move.
func (s *Store) confirmedByAll(ctx context.Context, name string) (time.Time, error) {
	confirmed := s.Now()
	peers, err := s.WaitedFor(ctx, name)
	if err != nil || len(peers) == 0 {
		return confirmed, err
	}
	jobs, err := s.ActiveJobs(ctx)
	if err != nil || slices.ContainsFunc(jobs, func(job Job) bool { return job.moves(name) }) {
		return time.Time{}, err
	}
	for _, p := range peers {
		if p.Confirmed.Before(confirmed) {
			confirmed = p.Confirmed
		}
	}
	return confirmed, nil
}

// moves reports whether a job may be taking a bucket's data from one place to another.
func (j Job) moves(bucket string) bool {
	return !j.DryRun && (j.Bucket == "" || j.Bucket == bucket) &&
		slices.Contains([]schemas.JobKind{schemas.JobRebalance, schemas.JobBackfill, schemas.JobRestore, schemas.JobResilver}, j.Kind)
}
