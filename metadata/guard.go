package metadata

import (
	"context"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// guardSlots is how many slots a guard's window is counted in. It may hold a delete back for one slot too long.
const guardSlots = 60

// Guard is how many deletes made within a window may go to a site. The zero value lets all pass.
type Guard struct {
	Limit  int64
	Window time.Duration
}

func (g Guard) on() bool { return g.Window > 0 }

// slot counts the deletes made from a time on, in milliseconds.
type slot struct{ start, passed int64 }

// admits reports whether every window around a slot has room for one more delete. Workers come to deletes
// in any order, so the windows that reach past it count too.
func (g Guard) admits(slots []slot, at int64) bool {
	window := g.Window.Milliseconds()
	return !slices.ContainsFunc(append(slots, slot{start: at}), func(first slot) bool {
		if first.start > at || first.start+window < at {
			return false
		}
		var passed int64
		for _, other := range slots {
			if other.start >= first.start && other.start <= first.start+window {
				passed += other.passed
			}
		}
		return passed >= g.Limit
	})
}

// meetGuard clears a delete, or makes it HELD. Deletes count by when they were made, so the backlog of an
// outage does not look like a burst. Once one is held, all are.
func (s *Store) meetGuard(ctx context.Context, target schemas.Target, seen Replica, guard Guard) error {
	prepare, apply := claimed(target, func(t *tx) error {
		r, v, found, err := t.replicaWithVersion(target, seen.Version)
		if !found || r.Status != schemas.Pending || r.cleared {
			return err
		}
		if err := t.lock("guard " + r.Site); err != nil {
			return err
		}
		var held int64
		if err := t.get(`SELECT held FROM sites WHERE name = $1`, r.Site).Scan(&held); err != nil {
			return err
		}
		window := guard.Window.Milliseconds()
		at := r.OwedAt.UnixMilli() - r.OwedAt.UnixMilli()%max(1, window/guardSlots)
		slots, err := list(t.session, func(row scanner) (s slot, err error) {
			err = row.Scan(&s.start, &s.passed)
			return s, err
		}, `SELECT slot, passed FROM guarded_deletes WHERE site = $1 AND slot BETWEEN $2 AND $3`, r.Site, at-window, at+window)
		switch {
		case err != nil:
			return err
		case held+t.counts[r.Site].Held.Count > 0, !guard.admits(slots, at):
			if !r.Landed && !r.exposed {
				r.lacking(v.Modified) // a backfill owes it long after it was made
			}
			return t.settle(r, v.Null, true, schemas.Held)
		}
		err = t.run(`DELETE FROM guarded_deletes WHERE site = $1
			AND slot < (SELECT owed_at FROM replicas WHERE site = $1 AND status = 'PENDING' AND owed_at > 0 ORDER BY owed_at LIMIT 1) - $2`, r.Site, 2*window)
		if err != nil {
			return err
		}
		err = t.run(`INSERT INTO guarded_deletes (site, slot, passed) VALUES ($1, $2, 1)
			ON CONFLICT (site, slot) DO UPDATE SET passed = guarded_deletes.passed + 1`, r.Site, at)
		if err != nil {
			return err
		}
		r.cleared = true
		return t.saveReplica(r, r.Status)
	})
	// It has a transaction of its own, since a batch that held the guard's lock would go on to wait for keys.
	return s.updateAt(ctx, keyName{}, prepare, apply)
}

// Release sends the selected deletes that a site's guard holds, and returns how many.
func (s *Store) Release(ctx context.Context, selection schemas.Selection, guard Guard) (schemas.Amount, error) {
	return s.decide(ctx, selection, guard, func(t *tx, r Replica, _ Version) (bool, error) {
		if r.cleared = true; r.Status == schemas.Pending {
			return true, t.saveReplica(r, r.Status)
		}
		_, err := t.owe(r, debtReplay)
		return true, err
	})
}

// Discard makes the selected deletes that a site's guard holds DISCARDED, and returns how many.
func (s *Store) Discard(ctx context.Context, selection schemas.Selection, guard Guard) (schemas.Amount, error) {
	return s.decide(ctx, selection, guard, (*tx).discard)
}

// decide applies an operator's decision to the HELD deletes, and first to those that no worker has come
// to yet, which would be held in their turn. A decision on the whole site starts a new window.
func (s *Store) decide(ctx context.Context, selection schemas.Selection, guard Guard, apply func(*tx, Replica, Version) (bool, error)) (decided schemas.Amount, err error) {
	var held int64
	if _, err := s.read(ctx).get(`SELECT held FROM sites WHERE name = $1`, selection.Site).found(&held); err != nil || held == 0 {
		return decided, err
	}
	if guard.on() {
		asked := s.Now()
		decided, err = s.changeSelected(ctx, schemas.Pending, selection, func(t *tx, r Replica, v Version) (bool, error) {
			if !v.DeleteMarker || r.cleared || r.OwedAt.After(asked) {
				return false, nil
			}
			return apply(t, r, v)
		})
		if err != nil {
			return decided, err
		}
	}
	amount, err := s.changeSelected(ctx, schemas.Held, selection, apply)
	if decided.Add(amount); err != nil || selection.Bucket != "" {
		return decided, err
	}
	return decided, s.update(ctx, func(t *tx) error { return t.run(`DELETE FROM guarded_deletes WHERE site = $1`, selection.Site) })
}
