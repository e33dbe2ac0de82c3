package metadata

import (
	"context"
	"database/sql"
	"maps"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// Counts is how many of a site's replicas are in each state.
type Counts struct {
	Pending, Failed, Completed schemas.Amount
}

// Site is the state of replication to a site.
type Site struct {
	Name   string
	Paused bool
	Counts
	// OldestPending is since when the oldest PENDING replica has been owed, or zero.
	OldestPending time.Time
}

// Sites returns every site that has ever been configured, by name.
func (s *Store) Sites(ctx context.Context) ([]Site, error) {
	return list(s.read(ctx), func(r scanner) (site Site, err error) {
		var oldest sql.NullInt64
		err = r.Scan(&site.Name, &site.Paused, &site.Pending.Count, &site.Pending.Bytes, &site.Failed.Count, &site.Failed.Bytes,
			&site.Completed.Count, &site.Completed.Bytes, &oldest)
		if oldest.Valid {
			site.OldestPending = fromMillis(oldest.Int64)
		}
		return site, err
	}, `SELECT name, paused, pending, pending_bytes, failed, failed_bytes, completed, completed_bytes,
		(SELECT MIN(owed_at) FROM replicas WHERE site = sites.name AND status = 'PENDING' AND owed_at > 0) FROM sites ORDER BY name`)
}

// SetPaused pauses or resumes a site. No request to the site starts once a pause has returned.
func (s *Store) SetPaused(ctx context.Context, site string, paused bool) error {
	return s.update(ctx, func(t *tx) error {
		t.changeSettings()
		return t.run(`INSERT INTO sites (name, paused) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET paused = $2`, site, paused)
	})
}

// Claim gives a partition of a site's entries to the caller, and ends the claim before it.
//
// Each replica notes the site's epoch as it turns PENDING. Comparing that with a claim's tells,
// without trusting any clock, whether an earlier worker could have sent it.
func (s *Store) Claim(ctx context.Context, site string, partition int) (schemas.Claim, error) {
	claim := schemas.Claim{Partition: partition}
	err := s.update(ctx, func(t *tx) error {
		t.changeSettings()
		err := t.run(`INSERT INTO sites (name, epoch) VALUES ($1, 1) ON CONFLICT (name) DO UPDATE SET epoch = sites.epoch + 1`, site)
		if err != nil {
			return err
		}
		delete(t.epochs, site)
		if claim.Epoch, err = t.siteEpoch(site); err != nil {
			return err
		}
		return t.run(`INSERT INTO claims (site, part, epoch) VALUES ($1, $2, $3) ON CONFLICT (site, part) DO UPDATE SET epoch = $3`,
			site, partition, claim.Epoch)
	})
	return claim, err
}

// Admit reports whether a worker may send a request to a site now, or else ErrFenced or ErrPaused.
func (s *Store) Admit(ctx context.Context, target schemas.Target) error {
	paused, err := s.checkClaim(s.read(ctx), target)
	if err == nil && paused {
		return ErrPaused
	}
	return err
}

type claimName struct {
	site      string
	partition int
}

type claimState struct {
	paused bool
	epoch  int64
}

func (s *Store) checkClaim(q session, target schemas.Target) (paused bool, err error) {
	state, err := recall(s, &s.memo.claims, claimName{target.Site, target.Claim.Partition}, func() (state claimState, err error) {
		_, err = q.get(`SELECT paused, COALESCE((SELECT epoch FROM claims WHERE site = $1 AND part = $2), 0) FROM sites WHERE name = $1`,
			target.Site, target.Claim.Partition).found(&state.paused, &state.epoch)
		return state, err
	})
	if err == nil && target.Claim.Epoch != 0 && target.Claim.Epoch != state.epoch {
		return false, ErrFenced
	}
	return state.paused, err
}

// updateClaimed runs apply under the key's lock, unless the worker has been fenced. A pause does
// not stop it: what has been sent is still recorded.
func (s *Store) updateClaimed(ctx context.Context, target schemas.Target, apply func(*tx) error) error {
	return s.updateAt(ctx, keyName{target.Bucket, target.Key}, func(t *tx) error {
		if err := t.lockKeyRow(target.Bucket, target.Key); err != nil {
			return err
		}
		if _, err := s.checkClaim(t.session, target); err != nil {
			return err
		}
		return apply(t)
	})
}

// siteEpoch returns a site's epoch, and gives the site a row if it has none.
func (t *tx) siteEpoch(site string) (int64, error) {
	epoch, ok := t.epochs[site]
	if ok {
		return epoch, nil
	}
	found, err := t.get(`SELECT epoch FROM sites WHERE name = $1`, site).found(&epoch)
	if err == nil && !found {
		err = t.run(`INSERT INTO sites (name) VALUES ($1) ON CONFLICT DO NOTHING`, site)
	}
	if err == nil {
		t.epochs[site] = epoch
	}
	return epoch, err
}

// count notes that n replicas of a size have entered a state, or left it if n is negative.
func (t *tx) count(site string, status schemas.Status, n, size int64) {
	counts := t.counts[site]
	var amount *schemas.Amount
	switch status {
	case schemas.Pending:
		amount = &counts.Pending
	case schemas.Failed:
		amount = &counts.Failed
	case schemas.Completed:
		amount = &counts.Completed
	default:
		return
	}
	amount.Add(schemas.Amount{Count: n, Bytes: n * size})
	t.counts[site], t.wrote = counts, true
}

// saveCounts adds up all the writes of a transaction in one update for each site.
func (t *tx) saveCounts() error {
	for _, site := range slices.Sorted(maps.Keys(t.counts)) {
		c := t.counts[site]
		err := t.run(`UPDATE sites SET pending = pending + $2, pending_bytes = pending_bytes + $3, failed = failed + $4,
			failed_bytes = failed_bytes + $5, completed = completed + $6, completed_bytes = completed_bytes + $7 WHERE name = $1`,
			site, c.Pending.Count, c.Pending.Bytes, c.Failed.Count, c.Failed.Bytes, c.Completed.Count, c.Completed.Bytes)
		if err != nil {
			return err
		}
	}
	return nil
}
