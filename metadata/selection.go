package metadata

import (
	"context"

	"github.com/afterbeat/afterbeat/schemas"
)

// selectionPage is how many selected replicas one transaction changes.
const selectionPage = 500

// Position is a place in a list of replicas. The zero value is before the first.
type Position struct {
	Bucket  string `json:"b"`
	Key     string `json:"k"`
	Site    string `json:"s"`
	Version Stamp  `json:"v"`
}

// Position returns the place of a replica.
func (r Replica) Position() Position {
	return Position{Bucket: r.Bucket, Key: r.Key, Site: r.Site, Version: r.Version}
}

// Select returns up to limit selected replicas after a position, by bucket, key, site and age. The
// status is FAILED or HELD, or PENDING if the selection names a site.
func (s *Store) Select(ctx context.Context, status schemas.Status, selection schemas.Selection, after Position, limit int) ([]Replica, error) {
	lastBucket, endKey := selection.Bucket, prefixEnd(selection.Prefix)
	if selection.Bucket == "" {
		lastBucket = "~" // above every bucket name
	}
	if selection.Exact {
		endKey = selection.Prefix + "\x00"
	}
	if after.Bucket < selection.Bucket || after.Bucket == selection.Bucket && after.Key < selection.Prefix {
		after = Position{Bucket: selection.Bucket, Key: selection.Prefix}
	}
	// The status is in the text, since each has an index of its own.
	where := `WHERE status = '` + string(status) + `' AND (bucket, key) < ($4, $5) AND $7 IN ('', version) AND `
	args := []any{after.Bucket, keyBytes(after.Key), after.Version, lastBucket, keyBytes(endKey), selection.Site, selection.VersionID, limit}
	if status == schemas.Pending {
		return list(s.read(ctx), scanReplica, selectReplicas+where+`site = $6 AND (bucket, key, version) > ($1, $2, $3)
			ORDER BY bucket, key, version LIMIT $8`, args...)
	}
	return list(s.read(ctx), scanReplica, selectReplicas+where+`$6 IN ('', site) AND (bucket, key, site, version) > ($1, $2, $9, $3)
		ORDER BY bucket, key, site, version LIMIT $8`, append(args, after.Site)...)
}

// changeSelected calls change, under the key's lock, for each selected replica that has the status, and
// returns how many it changed. One that returns to the status meanwhile is not taken twice.
func (s *Store) changeSelected(ctx context.Context, status schemas.Status, selection schemas.Selection, change func(*tx, Replica, Version) (bool, error)) (changed schemas.Amount, err error) {
	for after := (Position{}); ; {
		page, err := s.Select(ctx, status, selection, after, selectionPage)
		if err != nil || len(page) == 0 {
			return changed, err
		}
		var amount schemas.Amount
		err = s.update(ctx, func(t *tx) error {
			amount = schemas.Amount{}
			for _, listed := range page {
				if err := t.lockKeyRow(listed.Bucket, listed.Key); err != nil {
					return err
				}
				r, v, found, err := t.replicaWithVersion(listed.target(), listed.Version)
				if found && r.Status == status {
					if found, err = change(t, r, v); found {
						amount.Add(schemas.Amount{Count: 1, Bytes: r.Size})
					}
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return changed, err
		}
		changed.Add(amount)
		after = page[len(page)-1].Position()
	}
}

// Retry makes the selected FAILED replicas PENDING again, and returns how many.
func (s *Store) Retry(ctx context.Context, selection schemas.Selection) (schemas.Amount, error) {
	return s.changeSelected(ctx, schemas.Failed, selection, func(t *tx, r Replica, _ Version) (bool, error) {
		_, err := t.owe(r, debtReplay)
		return true, err
	})
}

// AbandonSite discards all that is owed to a site, and returns how much that was. No gateway may have the site.
func (s *Store) AbandonSite(ctx context.Context, site string) (discarded schemas.Amount, err error) {
	for _, status := range []schemas.Status{schemas.Pending, schemas.Failed, schemas.Held} {
		amount, err := s.changeSelected(ctx, status, schemas.Selection{Site: site}, (*tx).discard)
		if discarded.Add(amount); err != nil {
			return discarded, err
		}
	}
	return discarded, s.update(ctx, func(t *tx) error {
		if err := t.run(`DELETE FROM site_uploads WHERE site = $1`, site); err != nil {
			return err
		}
		return t.run(`DELETE FROM rechecks WHERE site = $1`, site)
	})
}

func (t *tx) discard(r Replica, v Version) (bool, error) {
	// A marker that had landed would be sent again after any older version.
	r.Landed, r.Error = r.Landed && !v.DeleteMarker, ""
	return true, t.settle(r, v.Null, v.DeleteMarker, schemas.Discarded)
}
