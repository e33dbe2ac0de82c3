package metadata

import (
	"context"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// SettleTime is how long before the last comparisons with all peers a tombstone must be from for them to have found
// its version nowhere. They would have renewed it otherwise, since it was stale by then.
const SettleTime = 70 * time.Minute

// QuorumBuckets returns the names of the buckets that have chosen quorum consistency.
func (s *Store) QuorumBuckets(ctx context.Context) ([]string, error) {
	return list(s.read(ctx), scanOne[string], `SELECT name FROM buckets WHERE quorum ORDER BY name`)
}

// Witness has every stamp that this process gives from now on sort above one from elsewhere, within MaxLead.
func (s *Store) Witness(stamp Stamp) { s.clock.tick(stamp) }

// Outrank has a key's later versions sort above a stamp from any time.
func (s *Store) Outrank(ctx context.Context, bucket, key string, stamp Stamp) error {
	return s.updateKey(ctx, bucket, key, func(t *tx, _ Bucket, k keyState) error {
		k.newest = max(k.newest, stamp)
		return t.saveKey(k)
	})
}

// Bury removes a version that peers have, whether or not it has come here, and owes them its tombstone.
func (s *Store) Bury(ctx context.Context, bucket, key string, id Stamp) error {
	return s.updateKey(ctx, bucket, key, func(t *tx, b Bucket, k keyState) error {
		return t.removeByID(b, k, id, nil)
	})
}

// Unsettled is Tombstones for a whole bucket, without those from before settled.
func (s *Store) Unsettled(ctx context.Context, bucket Bucket, after schemas.PeerEntry, settled time.Time, limit int) ([]schemas.PeerEntry, error) {
	return list(s.read(ctx), scanEntry, `SELECT key, id FROM tombstones WHERE bucket = $1 AND (key, id) > ($2, $3) AND removed + 0 >= $4
		ORDER BY key, id LIMIT $5`, bucket.Name, keyBytes(after.Key), after.VersionID, max(bucket.Created.UnixMilli(), settled.UnixMilli()), limit)
}

// Behind reports whether a site's peer has had no whole comparison, or has yet to get what one has found or
// what was written before the last. It may read all of the bucket's replicas.
func (s *Store) Behind(ctx context.Context, p Peer) (bool, error) {
	if p.Confirmed.IsZero() {
		return true, nil
	}
	return s.read(ctx).get(`SELECT 1 FROM replicas WHERE bucket = $1 AND site = $2 AND status IN ('PENDING', 'FAILED')
		AND (behind + 0 > 0 OR owed_at + 0 <= $3) LIMIT 1`, p.Bucket, p.Site, p.Confirmed.UnixMilli()).found(new(int))
}
