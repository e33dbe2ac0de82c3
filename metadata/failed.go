package metadata

import (
	"context"

	"github.com/afterbeat/afterbeat/schemas"
)

// retryPage is how many replicas one transaction of a replay takes.
const retryPage = 500

// Position is a place in the list of FAILED replicas. The zero value is before the first.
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

// Failed returns up to limit selected FAILED replicas after a position, by bucket, key, site and age.
func (s *Store) Failed(ctx context.Context, selection schemas.Selection, after Position, limit int) ([]Replica, error) {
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
	return list(s.read(ctx), scanReplica, selectReplicas+`WHERE status = 'FAILED' AND (bucket, key, site, version) > ($1, $2, $3, $4)
		AND (bucket, key) < ($5, $6) AND $7 IN ('', site) AND $8 IN ('', version) ORDER BY bucket, key, site, version LIMIT $9`,
		after.Bucket, keyBytes(after.Key), after.Site, after.Version, lastBucket, keyBytes(endKey), selection.Site, selection.VersionID, limit)
}

// Retry makes the selected FAILED replicas PENDING again, and returns how many. One that fails
// again meanwhile is not taken twice.
func (s *Store) Retry(ctx context.Context, selection schemas.Selection) (retried schemas.Amount, err error) {
	for after := (Position{}); ; {
		page, err := s.Failed(ctx, selection, after, retryPage)
		if err != nil || len(page) == 0 {
			return retried, err
		}
		var amount schemas.Amount
		err = s.update(ctx, func(t *tx) error {
			amount = schemas.Amount{}
			for _, listed := range page {
				if err := t.lockKeyRow(listed.Bucket, listed.Key); err != nil {
					return err
				}
				replica, found, err := t.replica(listed.Bucket, listed.Key, listed.Site, listed.Version)
				if found && replica.Status == schemas.Failed {
					amount.Add(schemas.Amount{Count: 1, Bytes: replica.Size})
					_, err = t.owe(replica, debtReplay)
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return retried, err
		}
		retried.Add(amount)
		after = page[len(page)-1].Position()
	}
}
