package metadata

import (
	"context"

	"github.com/afterbeat/afterbeat/schemas"
)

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
	state, err := s.recallClaim(s.lookUp(ctx), target)
	switch {
	case err != nil:
		return err
	case state.fences(target):
		return ErrFenced
	case state.paused && state.at(s.Now()).Paused:
		return ErrPaused
	default:
		return nil
	}
}

type claimName struct {
	site      string
	partition int
}

type claimState struct {
	storedPause
	epoch int64
}

const selectClaim = `SELECT paused, resume_at, COALESCE((SELECT epoch FROM claims WHERE site = $1 AND part = $2), 0) FROM sites WHERE name = $1`

func (c *claimState) columns() []any { return []any{&c.paused, &c.resumeAt, &c.epoch} }

func (c claimState) fences(target schemas.Target) bool {
	return target.Claim.Epoch != 0 && target.Claim.Epoch != c.epoch
}

func (s *Store) recallClaim(q session, target schemas.Target) (claimState, error) {
	return recall(s, &s.memo.claims, claimName{target.Site, target.Claim.Partition}, func() (state claimState, err error) {
		_, err = q.get(selectClaim, target.Site, target.Claim.Partition).found(state.columns()...)
		return state, err
	})
}

// askClaim takes the key's lock, and asks who has its partition after that.
func (t *tx) askClaim(target schemas.Target, state *claimState) error {
	err := t.lockKeyRow(target.Bucket, target.Key)
	switch *state = (claimState{}); {
	case err != nil:
	case t.store.traits.shared:
		err = t.ask(selectClaim, []any{target.Site, target.Claim.Partition}, new(bool), state.columns()...)
	default:
		*state, err = t.store.recallClaim(t.session, target)
	}
	return err
}

// updateClaimed runs apply under the key's lock, unless the worker has been fenced. A pause does
// not stop it: what has been sent is still recorded.
func (s *Store) updateClaimed(ctx context.Context, target schemas.Target, apply func(*tx) error) error {
	prepare, apply := claimed(target, apply)
	return s.updateAt(ctx, keyName{target.Bucket, target.Key}, prepare, apply)
}

// claimed returns the two halves of such a write.
func claimed(target schemas.Target, change func(*tx) error) (prepare, apply func(*tx) error) {
	var state claimState
	return func(t *tx) error { return t.askClaim(target, &state) }, func(t *tx) error {
		if state.fences(target) {
			return ErrFenced
		}
		return change(t)
	}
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
