package metadata

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// errMoved means that the state changed while a step was being worked out.
var errMoved = errors.New("the key's state has moved on")

// Policy is what a key's steps at a site keep to.
type Policy struct {
	// Peer means that the site merges what it is sent, so that none of the rest applies.
	Peer  bool
	Guard Guard
	// Recheck is how long a request with an unknown outcome is given to land.
	Recheck time.Duration
	// Exposure is how long a version that a removal has made current waits to be sent again. A client
	// that removes all versions of a key, newest first, exposes each in turn, and without the wait the
	// site would end on any of them.
	Exposure time.Duration
}

// Owed returns the next step of a key at a site: its oldest PENDING version, or else a follow-up.
// It fails with ErrFenced, ErrPaused or ErrNotDue. Only the key's one worker may call it, since it prepares
// for the step that it returns.
func (s *Store) Owed(ctx context.Context, target schemas.Target, policy Policy) (schemas.Work, error) {
	if err := s.Admit(ctx, target); err != nil {
		return schemas.Work{}, err
	}
	if policy.Peer {
		return s.nextPush(ctx, target)
	}
	for {
		work, err := s.nextStep(ctx, target, policy)
		if !errors.Is(err, errMoved) {
			return work, err
		}
		if err := ctx.Err(); err != nil {
			return schemas.Work{}, err
		}
	}
}

func (s *Store) nextStep(ctx context.Context, target schemas.Target, policy Policy) (schemas.Work, error) {
	q := s.lookUp(ctx)
	r, v, more, err := s.oldestPending(q, target)
	found, err := present(err)
	if err != nil {
		return schemas.Work{}, err
	}
	if !found {
		return s.followUp(ctx, target, policy.Recheck)
	}
	if r.exposed && s.Now().Sub(r.ChangedAt).Abs() < policy.Exposure {
		return schemas.Work{}, ErrNotDue
	}

	work := describe(r, v)
	work.Inherited, work.More = r.epoch < target.Claim.Epoch, more
	switch {
	case !r.OwesData:
		work.Step = schemas.StepTags
		return work, nil
	case v.DeleteMarker && policy.Guard.on() && !r.cleared:
		return schemas.Work{}, cmp.Or(s.meetGuard(ctx, target, r, policy.Guard), errMoved)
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

// oldestPending returns the key's oldest PENDING replica and whether it has more, or sql.ErrNoRows.
func (s *Store) oldestPending(q session, target schemas.Target) (r Replica, v Version, more bool, err error) {
	if r, v, found := s.fresh.owedTo(target); found {
		return r, v, false, nil
	}
	err = q.get(selectReplicaWithVersion+`, `+morePending+fromReplicaWithVersion+oldestPending,
		target.Bucket, keyBytes(target.Key), target.Site).Scan(append(bothColumns(&r, &v), &more)...)
	return r, v, more, err
}

// A replica and its version are read in one query, so that the tags belong to the revision. The
// arguments are the bucket, key and site.
const (
	selectReplicaWithVersion = `SELECT ` + replicaColumns + `, ` + wholeVersion
	fromReplicaWithVersion   = ` FROM replicas r` + lookupVersion + lookupKey + `WHERE r.bucket = $1 AND r.key = $2 AND r.site = $3 AND r.version = `
	lookupVersion            = ` {lookup versions v: v.bucket = r.bucket AND v.key = r.key AND v.id = r.version} `
	pendingOfKey             = `site = $3 AND bucket = $1 AND key = $2 AND status = 'PENDING'`
	oldestPending            = `(SELECT MIN(version) FROM replicas WHERE ` + pendingOfKey + `)`
	morePending              = `EXISTS (SELECT 1 FROM replicas WHERE ` + pendingOfKey + ` AND version > r.version)`
)

func bothColumns(r *Replica, v *Version) []any {
	return append(r.columns(), v.wholeColumns()...)
}

func (s session) replicaWithVersion(target schemas.Target, id Stamp) (r Replica, v Version, found bool, err error) {
	found, err = s.get(selectReplicaWithVersion+fromReplicaWithVersion+`$4`, target.Bucket, keyBytes(target.Key), target.Site, string(id)).
		found(bothColumns(&r, &v)...)
	if found || err != nil {
		return r, v, found, err
	}
	r, found, err = s.removal(target, id)
	return r, Version{Bucket: target.Bucket, Key: target.Key, ID: id}, found, err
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
		Rejected:       r.rejected,
	}
	// An import is in one piece, whatever its ETag says.
	if v.Content.Upload == "" && !strings.Contains(v.ETag, "-") {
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
	if err != nil || !found {
		return newer, err
	}
	unversioned, err := s.read(ctx).keepsNoVersions(newer)
	if err != nil || !unversioned && newer.Status == schemas.Pending && newer.OwesData {
		return newer, err
	}
	err = s.updateClaimed(ctx, target, func(t *tx) error {
		present, v, found, err := t.replicaWithVersion(target, r.Version)
		if !found {
			return cmp.Or(err, errMoved)
		}
		latest, _, err := t.lastLandedAfter(r)
		switch {
		case err != nil:
			return err
		case latest.Version != newer.Version || present.Revision != r.Revision || present.Status != schemas.Pending:
			return errMoved
		case unversioned:
			return t.settle(present, v.Null, v.DeleteMarker, schemas.Superseded)
		}
		_, err = t.owe(latest, debtAgain)
		return err
	})
	if err == nil && unversioned {
		err = errMoved
	}
	return newer, err
}

// keepsNoVersions reports whether the site is known to have overwritten what came before a replica. A
// delete without an id does not show that: Azure and Google give none even where they keep versions.
// So it takes an object that landed without one.
func (s session) keepsNoVersions(r Replica) (bool, error) {
	if !r.overwritable() {
		return false, nil
	}
	var id string
	found, err := s.get(`SELECT r.site_version FROM replicas r`+lookupVersion+`WHERE r.bucket = $1 AND r.key = $2 AND r.site = $3
		AND r.landed AND NOT v.is_marker ORDER BY r.version DESC LIMIT 1`, r.Bucket, keyBytes(r.Key), r.Site).found(&id)
	return found && id == "", err
}
