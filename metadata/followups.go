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
	// Version is empty if only the doubt is left.
	Version Stamp
	// ID is empty if the site was asked to begin it, and its answer was never recorded.
	ID string
	// Doubted is when to look for earlier uploads that no record names: one that begins late, or whose abort was
	// refused. It is zero if there can be none.
	Doubted time.Time
}

// SiteUpload returns the key's upload at a site, if there may be one.
func (s *Store) SiteUpload(ctx context.Context, target schemas.Target) (upload SiteUpload, found bool, err error) {
	var doubted int64
	found, err = s.read(ctx).get(`SELECT version, upload, doubted FROM site_uploads WHERE site = $1 AND bucket = $2 AND key = $3`,
		target.Site, target.Bucket, keyBytes(target.Key)).found(&upload.Version, &upload.ID, &doubted)
	if doubted > 0 {
		upload.Doubted = fromMillis(doubted)
	}
	return upload, found, err
}

// SaveSiteUpload records the key's upload at a site. From the time due, the sweeper asks for it to
// be finished or aborted.
func (s *Store) SaveSiteUpload(ctx context.Context, target schemas.Target, upload SiteUpload, due time.Time) error {
	return s.updateClaimed(ctx, target, func(t *tx) error {
		return t.run(`INSERT INTO site_uploads (site, bucket, key, version, upload, due, doubted) VALUES ($1, $2, $3, $4, $5, $6, $7)
			ON CONFLICT (site, bucket, key) DO UPDATE SET version = $4, upload = $5, due = $6, doubted = $7`,
			target.Site, target.Bucket, keyBytes(target.Key), upload.Version, upload.ID, due.UnixMilli(), max(0, upload.Doubted.UnixMilli()))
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
	var recheck, epoch sql.NullInt64
	err := q.get(`SELECT EXISTS (SELECT 1 FROM site_uploads WHERE site = $1 AND bucket = $2 AND key = $3 AND due <= $4),
		(SELECT due FROM rechecks WHERE site = $1 AND bucket = $2 AND key = $3 AND due <= $4),
		(SELECT epoch FROM rechecks WHERE site = $1 AND bucket = $2 AND key = $3)`,
		target.Site, target.Bucket, key, now).Scan(&abort, &recheck, &epoch)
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
			// A check may send tags, so that of an earlier worker can land late too.
			work.Step, work.Inherited = schemas.StepCheck, epoch.Int64 < target.Claim.Epoch
			return work, err
		}
	}
	return schemas.Work{Step: schemas.StepNone}, s.updateClaimed(ctx, target, func(t *tx) error { return t.endRecheck(target, "") })
}

// updateRecheck schedules a recheck after an uncertain result, and ends one that has been done.
func (t *tx) updateRecheck(target schemas.Target, result schemas.Result, delay time.Duration) error {
	switch {
	case result.Uncertain:
		return t.scheduleRecheck(target, t.now.Add(delay).UnixMilli())
	case result.Outcome == schemas.OutcomeChecked, result.Outcome == schemas.OutcomeMissing:
		return t.endRecheck(target, Stamp(result.VersionID))
	default:
		return nil
	}
}

// untimed is the due time of a recheck whose delay has not begun. That happens when the key's worker
// comes to it, since by then it has no request under way.
const untimed = 1

func (t *tx) scheduleRecheck(target schemas.Target, due int64) error {
	epoch, err := t.siteEpoch(target.Site)
	if err != nil {
		return err
	}
	return t.run(`INSERT INTO rechecks (site, bucket, key, due, since, epoch) VALUES ($1, $2, $3, $4, $5, $6)
		ON CONFLICT (site, bucket, key) DO UPDATE SET due = $4, epoch = $6`, target.Site, target.Bucket, keyBytes(target.Key), due, t.now.UnixMilli(), epoch)
}

// maxRetagged bounds the transaction that ends a recheck.
const maxRetagged = 1000

// endRecheck ends one that is due. A late request may also have put older tags on a version other than the one
// checked, so those whose edits were sent during the doubt owe their tags again.
func (t *tx) endRecheck(target schemas.Target, checked Stamp) error {
	var since int64
	ended, err := t.get(`DELETE FROM rechecks WHERE site = $1 AND bucket = $2 AND key = $3 AND due <= $4 AND due <> $5 RETURNING since`,
		target.Site, target.Bucket, keyBytes(target.Key), t.now.UnixMilli(), untimed).found(&since)
	if !ended {
		return err
	}
	t.wrote = true
	edited, err := list(t.session, scanReplica, selectReplicas+lookupVersion+`WHERE r.bucket = $1 AND r.key = $2 AND r.site = $3 AND r.version <> $4
		AND r.status = 'COMPLETED' AND r.site_version <> '' AND r.changed_at >= $5 AND r.revision <> v.id AND v.revision <> v.id LIMIT $6`,
		target.Bucket, keyBytes(target.Key), target.Site, string(checked), since, maxRetagged)
	for _, r := range edited {
		if err == nil {
			_, err = t.owe(r, debtTags)
		}
	}
	return err
}
