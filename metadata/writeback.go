package metadata

import (
	"context"
	"fmt"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// WriteBack records the result of a step, on condition that the replica's revision is still the
// one that the step was given. A new status commits together with its event. If the result is
// uncertain, the key is checked again after recheckDelay. Repeating a write-back changes nothing.
func (s *Store) WriteBack(ctx context.Context, target schemas.Target, result schemas.Result, recheckDelay time.Duration) (receipt schemas.Receipt, err error) {
	var r Replica
	var found, null, marker bool
	prepare, apply := claimed(target, func(t *tx) error {
		err := t.updateRecheck(target, result, recheckDelay)
		if err == nil && !found {
			null, marker = false, false
			r, found, err = t.removal(target, Stamp(result.VersionID))
		}
		receipt.Stale = !found || string(r.Revision) != result.Revision
		if err != nil || !found || r.Removal && receipt.Stale {
			return err
		}
		return t.applyResult(r, null, marker, result, receipt.Stale)
	})
	err = s.updateAt(ctx, keyName{target.Bucket, target.Key}, func(t *tx) error {
		var v Version
		r, v, found = s.fresh.owedTo(target)
		if err := prepare(t); err != nil || found && string(v.ID) == result.VersionID {
			null, marker = v.Null, v.DeleteMarker
			return err
		}
		return t.ask(`SELECT `+replicaColumns+`, v.is_null, v.is_marker FROM replicas r`+lookupVersion+`
			WHERE r.bucket = $1 AND r.key = $2 AND r.site = $3 AND r.version = $4`,
			[]any{target.Bucket, keyBytes(target.Key), target.Site, result.VersionID}, &found, append(r.columns(), &null, &marker)...)
	}, apply)
	return receipt, err
}

func (t *tx) applyResult(r Replica, null, marker bool, result schemas.Result, stale bool) error {
	switch {
	case result.Outcome == schemas.OutcomeMissing && !stale:
		r.lacking(r.Version.Time())
		_, err := t.owe(r, debtAgain)
		return err
	case result.Outcome == schemas.OutcomeMissing, result.Outcome == schemas.OutcomeChecked, r.Status != schemas.Pending:
		return nil
	case result.Outcome == schemas.OutcomeCompleted && !r.Removal:
		r.Landed, r.SiteVersionID = true, result.SiteVersionID
		if err := t.supersedeOverwritten(r); err != nil {
			return err
		}
	}
	if stale {
		// It stays PENDING for whatever changed, and the next step finds what this one sent.
		r.OwedAgain = true
		return t.saveReplica(r, r.Status)
	}
	switch result.Outcome {
	case schemas.OutcomeCompleted:
		r.OwesData, r.OwedAgain, r.cleared = false, false, true
		t.countOutcome(r.Site, schemas.Outcomes{Completions: schemas.Amount{Count: 1, Bytes: r.Size}})
		return t.settle(r, null, marker, schemas.Completed)
	case schemas.OutcomeFailed:
		r.Error = result.Error
		if !r.Landed && !r.Removal {
			r.lacking(r.Version.Time()) // a backfill owes it long after it was written
		}
		t.countOutcome(r.Site, schemas.Outcomes{Failures: schemas.Amount{Count: 1, Bytes: r.Size}})
		return t.settle(r, null, marker, schemas.Failed)
	case schemas.OutcomeSuperseded:
		return t.settle(r, null, marker, schemas.Superseded)
	case schemas.OutcomeDiscarded:
		r.Landed = false
		return t.settle(r, null, marker, schemas.Discarded)
	default:
		return fmt.Errorf("unknown outcome %q", result.Outcome)
	}
}

// supersedeOverwritten marks the replica that r replaced at a site without versions. That site
// holds one version of a key, so there is at most one.
func (t *tx) supersedeOverwritten(r Replica) error {
	if !r.overwritable() {
		return nil
	}
	older, found, err := t.landedBefore(r)
	if err != nil || !found || !older.overwritable() || older.Status == schemas.Superseded {
		return err
	}
	if older.Status != schemas.Completed {
		// It owes its tags. Whoever replays or runs it finds it superseded, and says so in an event.
		return nil
	}
	if unversioned, err := t.keepsNoVersions(r); err != nil || !unversioned {
		return err
	}
	older.Status, older.ChangedAt = schemas.Superseded, t.now
	return t.saveReplica(older, schemas.Completed)
}

// settle gives a replica a status other than PENDING, and logs the event that says so.
func (t *tx) settle(r Replica, null, marker bool, status schemas.Status) error {
	was := r.Status
	r.Status, r.ChangedAt = status, t.now
	if status == schemas.Failed || status == schemas.Held {
		r.lacking(r.OwedAt)
	} else {
		r.behind, r.rejected = 0, ""
	}
	err := t.saveReplica(r, was)
	if err == nil && r.Removal && status != schemas.Failed {
		err = t.dropReplica(r)
	}
	if err != nil {
		return err
	}
	event := schemas.StatusEvent{
		SchemaVersion:  schemas.SchemaVersion,
		Bucket:         r.Bucket,
		Key:            r.Key,
		VersionID:      Version{ID: r.Version, Null: null}.PublicID(),
		Site:           r.Site,
		Status:         status,
		Time:           fromMillis(t.now.UnixMilli()),
		Size:           r.Size,
		IsDeleteMarker: marker,
		IsRemoval:      r.Removal,
		Error:          r.Error,
	}
	if status == schemas.Completed {
		event.DataStoreVersionID = r.SiteVersionID
	}
	value := encode(event)
	if status == schemas.Failed {
		if err := t.log(schemas.TopicFailed, r.Bucket, r.Key, value); err != nil {
			return err
		}
	}
	return t.log(schemas.TopicStatus, r.Bucket, r.Key, value)
}
