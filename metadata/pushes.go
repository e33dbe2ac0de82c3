package metadata

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// nextPush returns a key's oldest PENDING replica at a peer. A peer merges, so the order is only a courtesy,
// and a request that lands late needs no follow-up.
func (s *Store) nextPush(ctx context.Context, target schemas.Target) (schemas.Work, error) {
	var r Replica
	var more bool
	found, err := s.read(ctx).get(`SELECT `+replicaColumns+`, `+morePending+` FROM replicas r WHERE r.bucket = $1 AND r.key = $2 AND r.site = $3
		AND r.version = `+oldestPending, target.Bucket, keyBytes(target.Key), target.Site).found(append(r.columns(), &more)...)
	if !found {
		return schemas.Work{Step: schemas.StepNone}, err
	}
	return schemas.Work{
		Step: schemas.StepPush, VersionID: string(r.Version), Revision: string(r.Revision), Size: r.Size,
		Inherited: r.epoch < target.Claim.Epoch, OwedAgain: r.OwedAgain || !r.OwesData || r.Revision != r.Version, More: more,
	}, nil
}

// OwesRemoval reports whether a peer is owed a version's tombstone.
func (s *Store) OwesRemoval(ctx context.Context, target schemas.Target, id Stamp) (bool, error) {
	_, owed, err := s.read(ctx).removal(target, id)
	return owed, err
}

// Exchanged returns the versions from one through another, in a listing's order, that a peer may know
// whatever the rules now say: those that were owed to it once, and those that came from any peer.
func (s *Store) Exchanged(ctx context.Context, bucket, site string, first, last schemas.PeerEntry) ([]schemas.PeerEntry, error) {
	return list(s.read(ctx), scanEntry, `SELECT v.key, v.id FROM versions v WHERE v.bucket = $1 AND v.key >= $3 AND v.key <= $5
		AND (v.key > $3 OR v.id <= $4) AND (v.key < $5 OR v.id >= $6)
		AND (v.is_replica OR (SELECT 1 FROM replicas r WHERE r.bucket = $1 AND r.key = v.key AND r.site = $2 AND r.version = v.id) IS NOT NULL)`,
		bucket, site, keyBytes(first.Key), first.VersionID, keyBytes(last.Key), last.VersionID)
}

// PeerGap is an entry of ours that a peer does not stand to as it should.
type PeerGap struct {
	schemas.PeerEntry
	State schemas.PeerState
	// Seen is from before the peer was asked.
	Seen time.Time
}

// MendPeer brings a replica at a peer in line with a comparison, and returns what it made PENDING. It
// leaves alone what is PENDING or FAILED, or has changed since the peer was asked.
func (s *Store) MendPeer(ctx context.Context, bucket, site string, gap PeerGap) (owed schemas.Amount, err error) {
	id := Stamp(gap.VersionID)
	err = s.updateKey(ctx, bucket, gap.Key, func(t *tx, b Bucket, _ keyState) error {
		owed = schemas.Amount{}
		r, found, err := t.replica(bucket, gap.Key, site, id)
		if err != nil {
			return err
		}
		if gap.Revision == "" {
			buried, err := t.renewTombstone(b, gap.Key, id)
			if !buried || found || !slices.Contains(b.Replication.PeersOf(gap.Key), site) {
				return err
			}
			owed.Count = 1
			return t.oweRemoval(site, bucket, gap.Key, id)
		}
		v, err := t.version(bucket, gap.Key, gap.VersionID)
		switch {
		case errors.Is(err, ErrNoVersion):
			return nil
		case err != nil, r.Status == schemas.Pending, r.Status == schemas.Failed, r.ChangedAt.After(gap.Seen):
			return err
		case gap.State == schemas.PeerRemoved && r.Status == schemas.Completed:
			r.Landed = false
			return t.settle(r, v.Null, v.DeleteMarker, schemas.Discarded)
		case gap.State == schemas.PeerRemoved, !b.Replication.Offers(site, v, gap.State):
			return nil
		case !found:
			r = newReplica(v, peerDestination(site))
		}
		if r.Landed = gap.State == schemas.PeerStale; r.Landed {
			r.lacking(v.Revision.Time())
		} else {
			r.lacking(v.ID.Time())
		}
		owed = schemas.Amount{Count: 1, Bytes: v.Size}
		_, err = t.owe(r, debtAgain)
		return err
	})
	return owed, err
}

// Offers reports whether a peer that stands so to a version is to be sent it. Tags follow a version
// that is there, even out of a filter.
func (r *Replication) Offers(site string, v Version, state schemas.PeerState) bool {
	return r.Wants(site, v) || state == schemas.PeerStale && slices.Contains(r.PeersOf(v.Key), site)
}
