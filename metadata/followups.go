package metadata

import (
	"cmp"
	"context"
	"database/sql"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// SiteUpload is a multipart upload that may be open at a site.
type SiteUpload struct {
	Version Stamp
	// ID is empty if the site was asked to begin it, and its answer was never recorded.
	ID string
}

// SiteUpload returns the key's upload at a site, if there may be one.
func (s *Store) SiteUpload(ctx context.Context, target schemas.Target) (upload SiteUpload, found bool, err error) {
	found, err = s.read(ctx).get(`SELECT version, upload FROM site_uploads WHERE site = $1 AND bucket = $2 AND key = $3`,
		target.Site, target.Bucket, keyBytes(target.Key)).found(&upload.Version, &upload.ID)
	return upload, found, err
}

// SaveSiteUpload records the key's upload at a site. From the time due, the sweeper asks for it to
// be finished or aborted.
func (s *Store) SaveSiteUpload(ctx context.Context, target schemas.Target, upload SiteUpload, due time.Time) error {
	return s.updateClaimed(ctx, target, func(t *tx) error {
		return t.run(`INSERT INTO site_uploads (site, bucket, key, version, upload, due) VALUES ($1, $2, $3, $4, $5, $6)
			ON CONFLICT (site, bucket, key) DO UPDATE SET version = $4, upload = $5, due = $6`,
			target.Site, target.Bucket, keyBytes(target.Key), upload.Version, upload.ID, due.UnixMilli())
	})
}

// ForgetSiteUpload records that the key has no upload at the site.
func (s *Store) ForgetSiteUpload(ctx context.Context, target schemas.Target) error {
	return s.updateClaimed(ctx, target, func(t *tx) error {
		return t.run(`DELETE FROM site_uploads WHERE site = $1 AND bucket = $2 AND key = $3`, target.Site, target.Bucket, keyBytes(target.Key))
	})
}

// followUp returns the step of a key that has nothing PENDING at the site.
func (s *Store) followUp(ctx context.Context, target schemas.Target, recheckDelay time.Duration) (schemas.Work, error) {
	q, key, now := s.read(ctx), keyBytes(target.Key), s.Now().UnixMilli()
	var abort bool
	var recheck sql.NullInt64
	err := q.get(`SELECT EXISTS (SELECT 1 FROM site_uploads WHERE site = $1 AND bucket = $2 AND key = $3 AND due <= $4),
		(SELECT due FROM rechecks WHERE site = $1 AND bucket = $2 AND key = $3 AND due <= $4)`,
		target.Site, target.Bucket, key, now).Scan(&abort, &recheck)
	switch {
	case err != nil:
		return schemas.Work{}, err
	case abort:
		return schemas.Work{Step: schemas.StepAbort}, nil
	case !recheck.Valid:
		return schemas.Work{Step: schemas.StepNone}, nil
	case recheck.Int64 == untimed:
		return schemas.Work{Step: schemas.StepNone}, s.updateClaimed(ctx, target, func(t *tx) error {
			return t.scheduleRecheck(target, t.now.Add(recheckDelay).UnixMilli())
		})
	}

	expected, found, err := q.lastLandedAfter(Replica{Bucket: target.Bucket, Key: target.Key, Destination: Destination{Site: target.Site}})
	if err != nil {
		return schemas.Work{}, err
	}
	if found {
		r, v, found, err := q.replicaWithVersion(target, expected.Version)
		if !found {
			return schemas.Work{}, cmp.Or(err, errMoved)
		}
		var others bool
		err = q.get(`SELECT EXISTS (SELECT 1 FROM versions WHERE bucket = $1 AND key = $2 AND id <> $3)
			OR EXISTS (SELECT 1 FROM tombstones WHERE bucket = $1 AND key = $2)`, target.Bucket, key, v.ID).Scan(&others)
		// If the key has only ever had this one revision, a late request can only have sent it again.
		if err != nil || others || r.Revision != v.ID {
			work := describe(r, v)
			work.Step = schemas.StepCheck
			return work, err
		}
	}
	return schemas.Work{Step: schemas.StepNone}, s.updateClaimed(ctx, target, func(t *tx) error { return t.endRecheck(target) })
}

// updateRecheck schedules a recheck after an uncertain result, and ends one that has been done.
func (t *tx) updateRecheck(target schemas.Target, result schemas.Result, delay time.Duration) error {
	switch {
	case result.Uncertain:
		return t.scheduleRecheck(target, t.now.Add(delay).UnixMilli())
	case result.Outcome == schemas.OutcomeChecked, result.Outcome == schemas.OutcomeMissing:
		return t.endRecheck(target)
	default:
		return nil
	}
}

// untimed is the due time of a recheck whose delay has not begun. That happens when the key's worker
// comes to it, since by then it has no request under way.
const untimed = 1

func (t *tx) scheduleRecheck(target schemas.Target, due int64) error {
	return t.run(`INSERT INTO rechecks (site, bucket, key, due) VALUES ($1, $2, $3, $4)
		ON CONFLICT (site, bucket, key) DO UPDATE SET due = $4`, target.Site, target.Bucket, keyBytes(target.Key), due)
}

func (t *tx) endRecheck(target schemas.Target) error {
	return t.run(`DELETE FROM rechecks WHERE site = $1 AND bucket = $2 AND key = $3 AND due <= $4 AND due <> $5`,
		target.Site, target.Bucket, keyBytes(target.Key), t.now.UnixMilli(), untimed)
}
