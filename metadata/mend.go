package metadata

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/afterbeat/afterbeat/schemas"
)

// Mend is what a comparison with a site has concluded about a version.
type Mend struct {
	// Seen is what the conclusion rests on.
	Seen Standing
	// Adopt means that the site has the version as SiteVersionID. Otherwise it is to be sent.
	Adopt         bool
	SiteVersionID string
	// Rejected is schemas.Work.Rejected.
	Rejected string
	// Harmless is a delete marker that hides nothing that the site now shows, so the guard need not count it.
	Harmless bool
}

// Mend brings a key's replicas at a site in line with a comparison, and returns what it made PENDING.
//
// It is safe beside live writes because it leaves out every version whose replica has changed since it
// was seen: whoever changed it has owed what was due. A version that was never owed is held to the rules
// as they are now.
func (s *Store) Mend(ctx context.Context, bucket, key string, site Destination, mends []Mend) (owed schemas.Amount, err error) {
	// Oldest first, so that an older version follows a newer one only where it must.
	mends = slices.Clone(mends)
	slices.SortFunc(mends, func(a, b Mend) int { return cmp.Compare(a.Seen.ID, b.Seen.ID) })
	err = s.updateKey(ctx, bucket, key, func(t *tx, b Bucket, _ keyState) error {
		owed = schemas.Amount{}
		for _, m := range mends {
			sent, err := t.mend(b, site, m)
			if err != nil {
				return err
			}
			if sent {
				owed.Add(schemas.Amount{Count: 1, Bytes: m.Seen.Size})
			}
		}
		return nil
	})
	return owed, err
}

func (t *tx) mend(bucket Bucket, site Destination, m Mend) (sent bool, err error) {
	v, err := t.version(m.Seen.Bucket, m.Seen.Key, string(m.Seen.ID))
	if errors.Is(err, ErrNoVersion) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	r, found, err := t.replica(v.Bucket, v.Key, site.Site, v.ID)
	seen := m.Seen.Replica
	switch {
	case err != nil, r.Status != seen.Status, r.Revision != seen.Revision, r.Status == schemas.Pending:
		return false, err
	case found:
		if r.Landed {
			r.lacking(v.Modified)
		}
		r.rejected = m.Rejected
		_, err = t.owe(r, debtAgain)
		return true, err
	case !bucket.Replication.Wants(site.Site, v):
		return false, nil
	}
	r = newReplica(v, site)
	if m.Adopt && v.Revision == m.Seen.Revision {
		return false, t.adopt(r, m.SiteVersionID)
	}
	r.cleared, r.rejected = m.Harmless, m.Rejected
	_, err = t.oweExisting(r)
	return true, err
}
