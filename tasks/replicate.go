package tasks

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/afterbeat/afterbeat/schemas"
)

// Replication brings one key up to date at one site. The processor keeps it for as long as the key
// is unfinished, because it remembers what this worker has tried. It is not safe for concurrent use.
type Replication struct {
	routes   Routes
	target   schemas.Target
	attempts int

	// tried holds the versions that may have reached the site without a write-back. There can be
	// several, since a tag edit or a replay puts an older version first.
	tried []string
	// uncertain means that a request may yet land, and no write-back has said so.
	uncertain bool
	// refusals counts those of the revision refused.
	refusals int
	refused  string
	// failing means that the last version was FAILED. The next ones then get one attempt each, or a key
	// with many versions would take minutes to fail.
	failing bool
	// sourceDown means that a run has found the version's home down.
	sourceDown bool
}

// NewReplication returns the task for a key. A version is FAILED after it was refused attempts times.
func NewReplication(routes Routes, target schemas.Target, attempts int) *Replication {
	return &Replication{routes: routes, target: target, attempts: attempts}
}

// Run does all that the key owes the site, and returns nil when nothing is left to do now. After an error,
// schemas.ClassOf tells the processor what to do: run it again after a backoff (Unavailable,
// Refused, Early), run it again when the site is resumed (Paused), or drop it (Fenced).
func (r *Replication) Run(ctx context.Context) error {
	for usual := true; ; {
		work, err := r.routes.Owed(ctx, r.target)
		if err != nil || work.Step == schemas.StepNone {
			return err
		}
		r.target.StorageType = work.StorageType
		plain, err := r.step(ctx, work)
		if schemas.ClassOf(err) == schemas.SourceDown {
			return r.awaitSource(err)
		}
		if err != nil {
			return err
		}
		// After first deliveries that went well there is no need to ask again: a later write brings
		// its own entry.
		if usual = usual && plain; usual && !work.More {
			return nil
		}
	}
}

// awaitSource asks for one more run, and then leaves the key PENDING for the sweeper to bring back. Keys
// that waited here would fill the processor, and hold up the buckets that live elsewhere. A key stays
// only if this worker knows something about it that the metadata does not.
func (r *Replication) awaitSource(err error) error {
	again := !r.sourceDown || r.uncertain || len(r.tried) > 0
	if r.sourceDown = true; again {
		return schemas.Errorf(schemas.Early, schemas.CodeSourceDown, "%v", err)
	}
	return nil
}

// step does one step and writes its result back. It is plain if it left nothing to follow up.
func (r *Replication) step(ctx context.Context, work schemas.Work) (plain bool, err error) {
	if work.Step == schemas.StepAbort {
		return false, r.routes.AbortUpload(ctx, r.target)
	}
	result := schemas.Result{VersionID: work.VersionID, Revision: work.Revision}
	repeat := work.Inherited || work.OwedAgain || slices.Contains(r.tried, work.VersionID)
	switch work.Step {
	case schemas.StepData, schemas.StepDelete:
		if !work.Direct || repeat || r.uncertain {
			result.Outcome, result.SiteVersionID, err = r.deliver(ctx, work, repeat)
			break
		}
		var delivery schemas.Delivery
		if delivery, err = r.routes.Deliver(ctx, r.target, work); r.sent(work, err) == nil && delivery.Receipt != nil {
			r.failing = false
			return !delivery.Receipt.Stale, nil
		}
		result.Outcome, result.SiteVersionID = schemas.OutcomeCompleted, delivery.SiteVersionID
	case schemas.StepTags:
		result.Outcome, result.SiteVersionID, err = r.retag(ctx, work)
	case schemas.StepCheck:
		result.Outcome, err = r.check(ctx, work)
	case schemas.StepPush:
		result.Outcome, result.SiteVersionID, err = r.push(ctx, work, repeat)
	default:
		return false, fmt.Errorf("the gateway asks for the step %q, which this processor does not know: upgrade it", work.Step)
	}

	switch schemas.ClassOf(err) {
	case "":
	case schemas.Gone:
		return false, nil
	case schemas.Refused, schemas.Missing:
		if result.Outcome, err = r.countRefusal(ctx, work, &result, err); err != nil {
			return false, err
		}
	default:
		return false, err
	}
	result.Uncertain = r.uncertain || work.Inherited && work.Step != schemas.StepPush
	receipt, err := r.routes.WriteBack(ctx, r.target, result)
	if err != nil {
		// Whatever was sent is at the site, and the metadata may not know.
		r.noteTried(work)
		return false, err
	}
	r.tried = slices.DeleteFunc(r.tried, func(id string) bool { return id == work.VersionID })
	r.uncertain, r.failing = false, result.Outcome == schemas.OutcomeFailed
	return !repeat && !receipt.Stale && result.Outcome == schemas.OutcomeCompleted, nil
}

// countRefusal returns the refusal as an error while attempts are left, and then the outcome.
func (r *Replication) countRefusal(ctx context.Context, work schemas.Work, result *schemas.Result, refusal error) (schemas.Outcome, error) {
	if r.refused != work.Revision {
		r.refused, r.refusals = work.Revision, 0
	}
	if r.refusals++; r.refusals < r.attempts && !r.failing {
		return "", schemas.Errorf(schemas.Refused, "Refused", "%v", refusal)
	}
	if work.Step == schemas.StepCheck {
		return schemas.OutcomeChecked, nil // the site does not let us look, and the replica is still what it was
	}
	if result.Error = refusal.Error(); work.Step == schemas.StepPush {
		return schemas.OutcomeFailed, nil
	}
	return schemas.OutcomeFailed, r.routes.AbortUpload(ctx, r.target)
}

// sent notes a request that changes the site. Unless it was answered, it may yet land.
func (r *Replication) sent(work schemas.Work, err error) error {
	if schemas.ClassOf(err) == schemas.Unavailable {
		r.noteTried(work)
		r.uncertain = true
	}
	return err
}

func (r *Replication) noteTried(work schemas.Work) {
	if !slices.Contains(r.tried, work.VersionID) {
		r.tried = append(r.tried, work.VersionID)
	}
}

// deliver makes a version or a delete marker the site's current one.
func (r *Replication) deliver(ctx context.Context, work schemas.Work, repeat bool) (outcome schemas.Outcome, id string, err error) {
	if repeat {
		holding, err := r.routes.Look(ctx, r.target)
		switch {
		case schemas.ClassOf(err) == schemas.Refused:
			// Credentials that may only write cannot look. A second version is better than none.
		case err != nil:
			return "", "", err
		case holds(holding, work):
			return schemas.OutcomeCompleted, holding.SiteVersionID, r.refreshTags(ctx, work, holding.SiteVersionID)
		case outranks(holding, work):
			return schemas.OutcomeSuperseded, "", nil
		}
	}
	if work.IsDeleteMarker {
		id, err = r.sendMarker(ctx, work)
	} else {
		id, err = r.send(ctx, work)
	}
	return schemas.OutcomeCompleted, id, err
}

// push sends a peer what it is owed. The peer merges it, so a request that lands late does no harm.
func (r *Replication) push(ctx context.Context, work schemas.Work, repeat bool) (schemas.Outcome, string, error) {
	push, err := r.routes.Push(ctx, r.target, work.VersionID, repeat)
	if schemas.ClassOf(err) == schemas.Unavailable {
		r.noteTried(work)
	}
	return push.Outcome, work.VersionID, err
}

// holds reports whether the site's current version is the one in hand.
func holds(holding schemas.Holding, work schemas.Work) bool {
	if work.IsDeleteMarker {
		// Without a marker that has an id, deleting again adds no version.
		return holding.IsDeleteMarker && holding.SiteVersionID != "" && !slices.Contains(work.Neighbours, holding.SiteVersionID)
	}
	if work.Rejected == cmp.Or(holding.SiteVersionID, schemas.NullVersion) {
		return false
	}
	// A store that ignores Content-MD5 may have kept the bytes of an attempt that we then rejected.
	intact := holding.Size == work.Size && (holding.MD5 == "" || work.MD5 == "" || holding.MD5 == work.MD5)
	return holding.Exists && holding.SourceVersionID == work.VersionID && intact
}

// holdsNewer reports whether the site's current version is a later one of ours. The source's
// current version yields to none: a later one at the site must have been removed here.
func holdsNewer(holding schemas.Holding, work schemas.Work) bool {
	return !work.IsCurrent && holding.Exists && len(holding.SourceVersionID) == len(work.VersionID) && holding.SourceVersionID > work.VersionID
}

// outranks reports whether sending the version would overwrite a newer one for good.
func outranks(holding schemas.Holding, work schemas.Work) bool {
	return holding.SiteVersionID == "" && holdsNewer(holding, work)
}

// refreshTags sets the tags of a version that is at the site, if it may lack them: they were edited
// since it was sent, or it went in parts, and Ceph 16 drops the tags that an upload begins with.
func (r *Replication) refreshTags(ctx context.Context, work schemas.Work, siteVersionID string) error {
	if !work.TagsEdited && (len(work.Attributes.Tags) == 0 || len(plan(work)) == 1) {
		return nil
	}
	return r.sent(work, r.routes.SetTags(ctx, r.target, siteVersionID, work.Attributes.Tags))
}

// retag sends a tag edit.
func (r *Replication) retag(ctx context.Context, work schemas.Work) (schemas.Outcome, string, error) {
	id := work.SiteVersionID
	// Without an id, the tags would go to whatever is current. With one, a late request may have left the version
	// there a second time, and that is what the site shows.
	if id == "" || work.IsCurrent {
		holding, err := r.routes.Look(ctx, r.target)
		switch {
		case schemas.ClassOf(err) == schemas.Refused && work.IsCurrent:
			// Credentials that may only write cannot look, and nothing newer can have been sent.
		case err != nil:
			return "", "", err
		case holds(holding, work):
			id = holding.SiteVersionID
		case id != "":
		case outranks(holding, work):
			return schemas.OutcomeSuperseded, "", nil
		default:
			return schemas.OutcomeMissing, "", nil
		}
	}
	err := r.sent(work, r.routes.SetTags(ctx, r.target, id, work.Attributes.Tags))
	if schemas.ClassOf(err) == schemas.Missing {
		return schemas.OutcomeMissing, "", nil
	}
	return schemas.OutcomeCompleted, id, err
}

// check sees whether a request that we gave up on has landed on top of the version in hand. A look does not
// show tags, so they are sent again wherever such a request may have changed them.
func (r *Replication) check(ctx context.Context, work schemas.Work) (schemas.Outcome, error) {
	holding, err := r.routes.Look(ctx, r.target)
	switch {
	case err != nil:
		return "", err
	case work.IsDeleteMarker && !holding.Exists:
		return schemas.OutcomeChecked, nil
	case holdsNewer(holding, work):
	case !holds(holding, work):
		return schemas.OutcomeMissing, nil
	case holding.SiteVersionID == "":
		// The tags of an earlier version go to whatever is current.
		return schemas.OutcomeChecked, r.sent(work, r.routes.SetTags(ctx, r.target, "", work.Attributes.Tags))
	case holding.SiteVersionID != work.SiteVersionID:
		err = r.refreshTags(ctx, work, holding.SiteVersionID)
	}
	if err == nil && work.SiteVersionID != "" {
		err = r.refreshTags(ctx, work, work.SiteVersionID)
	}
	return schemas.OutcomeChecked, err
}
