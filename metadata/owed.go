package metadata

import (
	"context"
	"errors"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// errMoved means that the state changed while a step was being worked out.
var errMoved = errors.New("the key's state has moved on")

// Owed returns the next step of a key at a site: its oldest PENDING version, or else a follow-up.
// It fails with ErrFenced or ErrPaused. Only the key's one worker may call it, since it prepares
// for the step that it returns.
func (s *Store) Owed(ctx context.Context, target schemas.Target, recheckDelay time.Duration) (schemas.Work, error) {
	if err := s.Admit(ctx, target); err != nil {
		return schemas.Work{}, err
	}
	for {
		work, err := s.nextStep(ctx, target, recheckDelay)
		if !errors.Is(err, errMoved) {
			return work, err
		}
		if err := ctx.Err(); err != nil {
			return schemas.Work{}, err
		}
	}
}

func (s *Store) nextStep(ctx context.Context, target schemas.Target, recheckDelay time.Duration) (schemas.Work, error) {
	q := s.read(ctx)
	pending, err := list(q, scanOne[Stamp], `SELECT version FROM replicas
		WHERE site = $1 AND bucket = $2 AND key = $3 AND status = 'PENDING' ORDER BY version LIMIT 2`,
		target.Site, target.Bucket, keyBytes(target.Key))
	if err != nil {
		return schemas.Work{}, err
	}
	if len(pending) == 0 {
		return s.followUp(ctx, target, recheckDelay)
	}
	r, v, err := q.replicaWithVersion(target, pending[0])
	if err != nil {
		return schemas.Work{}, err
	}
	if r.Status != schemas.Pending {
		return schemas.Work{}, errMoved
	}

	work := describe(r, v)
	work.Inherited, work.More = r.epoch < target.Claim.Epoch, len(pending) > 1
	switch {
	case !r.OwesData:
		work.Step = schemas.StepTags
		return work, nil
	case v.DeleteMarker:
		work.Step = schemas.StepDelete
		older, found, err := q.landedBefore(r)
		if err != nil {
			return schemas.Work{}, err
		}
		if found {
			work.Neighbours = append(work.Neighbours, older.SiteVersionID)
		}
	default:
		work.Step = schemas.StepData
	}
	if r.OwedAgain && !v.Latest {
		// Versions go oldest first, so only one that is owed again can be behind what the site has.
		newer, err := s.yieldToNewer(ctx, target, r)
		if err != nil {
			return schemas.Work{}, err
		}
		if newer.Landed {
			work.Neighbours, work.More = append(work.Neighbours, newer.SiteVersionID), true
		}
	}
	return work, nil
}

// replicaWithVersion reads both in one query, so that the tags belong to the revision.
func (s session) replicaWithVersion(target schemas.Target, id Stamp) (r Replica, v Version, err error) {
	err = s.get(`SELECT `+replicaColumns+`, `+versionColumns+`, v.attributes, v.content
		FROM replicas r CROSS JOIN keys k CROSS JOIN versions v
		WHERE r.bucket = $1 AND r.key = $2 AND r.site = $3 AND r.version = $4
		AND k.bucket = $1 AND k.key = $2 AND v.bucket = $1 AND v.key = $2 AND v.id = $4`,
		target.Bucket, keyBytes(target.Key), target.Site, string(id)).
		Scan(append(append(r.columns(), v.columns()...), fromJSON(&v.Attributes), fromJSON(&v.Content))...)
	return r, v, orMissing(err, errMoved)
}

func describe(r Replica, v Version) schemas.Work {
	work := schemas.Work{
		StorageType:    r.StorageType,
		VersionID:      string(v.ID),
		Revision:       string(r.Revision),
		IsDeleteMarker: v.DeleteMarker,
		IsCurrent:      v.Latest,
		Size:           v.Size,
		Attributes:     v.Attributes,
		TagsEdited:     v.Revision != v.ID,
		SiteVersionID:  r.SiteVersionID,
		OwedAgain:      r.OwedAgain,
	}
	if v.Content.Upload == "" {
		work.MD5 = v.ETag
	}
	for _, part := range v.Content.Parts {
		work.PartSizes = append(work.PartSizes, part.Size)
	}
	return work
}

// yieldToNewer prepares for sending r after a newer version has landed, and returns that one, if
// any. The newer one turns PENDING first, so that the site ends on it whatever happens next. A
// site that keeps no versions is not sent r at all: r is superseded, and the error is errMoved.
func (s *Store) yieldToNewer(ctx context.Context, target schemas.Target, r Replica) (newer Replica, err error) {
	newer, found, err := s.read(ctx).lastLandedAfter(r)
	if err != nil || !found || newer.Status == schemas.Pending && newer.OwesData && !newer.overwritable() {
		return newer, err
	}
	err = s.updateClaimed(ctx, target, func(t *tx) error {
		present, v, err := t.replicaWithVersion(target, r.Version)
		if err != nil {
			return err
		}
		newer, found, err = t.lastLandedAfter(r)
		switch {
		case err != nil:
			return err
		case !found || present.Revision != r.Revision || present.Status != schemas.Pending:
			return errMoved
		case newer.overwritable():
			return t.settle(present, v.Null, v.DeleteMarker, schemas.Superseded)
		}
		_, err = t.owe(newer, debtAgain)
		return err
	})
	if err == nil && newer.overwritable() {
		err = errMoved
	}
	return newer, err
}
