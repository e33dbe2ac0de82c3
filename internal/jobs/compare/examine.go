package compare

import (
	"context"
	"slices"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/internal/replicas"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// basis is what must not have changed at the source for a point to hold.
type basis int

const (
	onRecord  basis = iota // nothing: the metadata alone shows it
	onVersion              // the version and its replica
	onKey                  // anything about the key
)

// point is something that is wrong with a key, or that the metadata does not know yet.
type point struct {
	about metadata.Standing
	basis basis
	// finding has no kind if there is nothing to report.
	finding schemas.Finding
	mend    *metadata.Mend
	// onItsWay means that it is PENDING already.
	onItsWay bool
}

func findingOn(v metadata.Standing, kind schemas.FindingKind, detail string) schemas.Finding {
	return schemas.Finding{Kind: kind, Bucket: v.Bucket, Key: v.Key, VersionID: v.PublicID(), Size: v.Size, Detail: detail}
}

// examination holds one key at the site against the source.
type examination struct {
	*comparison
	pair
	visit *jobs.Visit
	// described has what has been asked about the site's versions, by their ids.
	described map[string]backend.Description
	// strangers has the site's versions that no replica names, by the source's id in their metadata.
	strangers map[metadata.Stamp]backend.Listed
	// places has the site's versions by their ids, for a key that has many.
	places map[string]backend.Listed
}

func (c *comparison) examine(ctx context.Context, visit *jobs.Visit, p pair) (points []point, err error) {
	e := &examination{comparison: c, pair: p, visit: visit}
	versions := expected(p.source, func(v metadata.Version) bool { return c.rules.Wants(c.spec.Site, v) })
	if len(versions) == 0 && len(p.source) > 0 && !p.source[0].DeleteMarker && c.verifies() {
		c.run.Note("Some objects match no rule for this site. They are not there, and that is not counted as a difference.")
	}
	busy := slices.ContainsFunc(versions, func(v metadata.Standing) bool { return v.Replica.Status == schemas.Pending })
	if c.spec.CurrentOnly {
		versions = versions[:min(1, len(versions))]
	}
	// Oldest first, since a marker must follow whatever older version is sent.
	coming := false
	for i, v := range slices.Backward(versions) {
		var found *point
		if v.DeleteMarker {
			found = e.marker(v, i == 0, coming)
		} else if found, err = e.object(ctx, v, i == 0, busy); err != nil {
			return nil, err
		}
		coming = coming || v.Replica.Status == schemas.Pending || found != nil && found.mend != nil && !found.mend.Adopt
		if found != nil {
			found.about, points = v, append(points, *found)
		}
	}
	if !e.shows() {
		return points, nil
	}
	spared, err := e.spares(ctx, versions)
	for i := range points {
		if spared && points[i].mend != nil {
			points[i].mend = nil
		}
	}
	if found := e.undeleted(); found != nil {
		points = append(points, *found)
	} else if detail := e.whyExtra(versions); detail != "" && !busy && (c.wantsExtra() || spared && !c.verifies()) {
		points = append(points, point{basis: onKey, finding: schemas.Finding{
			Kind: schemas.FindingExtra, Bucket: c.spec.Bucket, Key: p.key, Size: p.site[0].Size, Detail: detail,
		}})
	}
	return points, err
}

// spares reports whether nothing may be sent for a deleted key under which the site shows an object, since the
// delete would follow. A repair never deletes. A backfill does, unless that would destroy another's object.
func (e *examination) spares(ctx context.Context, versions []metadata.Standing) (bool, error) {
	switch {
	case len(versions) == 0 || !versions[0].DeleteMarker || !e.verifies() && (e.site[0].ID != "" || versions[0].Replica.Status == schemas.Failed):
		return false, nil
	case e.verifies():
		return true, nil
	}
	there, err := e.describe(ctx, "")
	if class := schemas.ClassOf(err); class == schemas.Refused || class == schemas.Missing {
		return true, nil
	}
	return replicas.MarksOf(there.Attributes, there.Size).Version == "", err
}

// undeleted reports a delete from before the job that has not arrived, while the site shows an object.
func (e *examination) undeleted() *point {
	if len(e.source) == 0 || !e.source[0].DeleteMarker || !e.verifies() {
		return nil
	}
	v, detail := e.source[0], ""
	switch r := v.Replica; {
	case r.Status == schemas.Pending && r.OwedAt.Before(e.run.Began):
		detail = "is still PENDING"
	case r.Status == schemas.Failed:
		detail = "has FAILED: " + r.Error
	case r.Status == schemas.Held:
		detail = "is held by the delete guard"
	default:
		return nil
	}
	return &point{about: v, basis: onKey, finding: findingOn(v, schemas.FindingDiffers, "its delete "+detail), onItsWay: v.Replica.Status == schemas.Pending}
}

// shows reports whether the site's current version is an object.
func (e *examination) shows() bool { return len(e.site) > 0 && !e.site[0].DeleteMarker }

func (e *examination) whyExtra(versions []metadata.Standing) string {
	switch {
	case len(e.source) == 0:
		return "the source has no such key"
	case len(versions) == 0 && e.source[0].Replica.Status == "":
		return "no rule sends this key to the site"
	case len(versions) > 0 && versions[0].DeleteMarker:
		return "it is deleted at the source"
	default:
		return ""
	}
}

// marker decides about a delete marker. top means that the site should end on it.
func (e *examination) marker(v metadata.Standing, top, olderComing bool) *point {
	send := &point{finding: schemas.Finding{Detail: "a delete marker"}, mend: &metadata.Mend{Seen: v, Harmless: !e.shows() && !e.blind}}
	switch status := v.Replica.Status; {
	case status != "" && status != schemas.Failed:
		return nil
	case status == schemas.Failed, olderComing, top && e.shows():
		return send
	case top && len(e.site) > 0:
		return &point{mend: &metadata.Mend{Seen: v, Adopt: true, SiteVersionID: e.site[0].ID}}
	default:
		return nil // there is nothing that it would hide
	}
}

// object decides about a version that has bytes. busy means that the key has deliveries under way.
func (e *examination) object(ctx context.Context, v metadata.Standing, top, busy bool) (*point, error) {
	r, absent := v.Replica, schemas.FindingMissing
	if r.Landed {
		absent = schemas.FindingDiffers
	}
	switch r.Status {
	case schemas.Pending:
		if r.Landed && r.OwedAt.After(e.run.Began) || v.Modified.After(e.run.Began) {
			return nil, nil
		}
		return &point{finding: findingOn(v, absent, "it is still PENDING"), onItsWay: true}, nil
	case schemas.Failed:
		return &point{finding: findingOn(v, absent, "it has FAILED: "+r.Error), mend: &metadata.Mend{Seen: v}}, nil
	case schemas.Completed:
		return e.completed(ctx, v, top && !busy)
	default:
		return e.unsent(ctx, v, top)
	}
}

// unsent decides about a version that was never sent from here. The site may have it from an installation before.
func (e *examination) unsent(ctx context.Context, v metadata.Standing, top bool) (*point, error) {
	send := &point{finding: findingOn(v, schemas.FindingMissing, "it was never sent"), mend: &metadata.Mend{Seen: v}}
	listed, found, err := e.stranger(ctx, v.ID)
	if err != nil || !found || v.Replica.Status != "" {
		return send, err
	}
	difference, err := e.differenceInFull(ctx, v, listed)
	if difference == "" && top && listed.ID != e.site[0].ID {
		difference = "another version is current there"
	}
	if difference != "" {
		send.finding, send.mend.Rejected = findingOn(v, schemas.FindingDiffers, difference), e.current()
		return send, err
	}
	return &point{mend: &metadata.Mend{Seen: v, Adopt: true, SiteVersionID: listed.ID}}, err
}

// completed decides about a version that the site has confirmed. current means that the site should show it now.
func (e *examination) completed(ctx context.Context, v metadata.Standing, current bool) (*point, error) {
	wrong := func(rests basis, kind schemas.FindingKind, detail string) *point {
		if v.Replica.SiteVersionID == "" {
			rests = onKey // the key's next write overwrites it
		}
		return &point{basis: rests, finding: findingOn(v, kind, detail), mend: &metadata.Mend{Seen: v, Rejected: e.current()}}
	}
	listed, found := e.listed(v.Replica.SiteVersionID)
	switch {
	case e.blind, found && !e.verifies():
		return nil, nil
	case !found && current && e.shows() && !e.named(e.site[0].ID):
		return wrong(onVersion, schemas.FindingDiffers, "it is gone, and another object is current there"), nil
	case !found:
		return wrong(onVersion, schemas.FindingMissing, "it was COMPLETED, and is gone"), nil
	}
	difference, err := e.difference(ctx, v, listed)
	switch {
	case err != nil:
		return nil, err
	case difference != "":
		return wrong(onVersion, schemas.FindingDiffers, difference), nil
	case !current || e.site[0].ID == listed.ID && e.shows():
		return nil, nil
	case !e.shows():
		return wrong(onKey, schemas.FindingMissing, "a delete marker hides it there"), nil
	}
	// A request that landed late leaves the same version twice, which does no harm.
	if difference, err = e.differenceInFull(ctx, v, e.site[0]); difference != "" {
		return wrong(onKey, schemas.FindingDiffers, "another version is current there: "+difference), err
	}
	return nil, err
}

// current returns the site's current version as a repair is to reject it.
func (e *examination) current() string {
	switch {
	case !e.shows():
		return ""
	case e.site[0].ID == "":
		return schemas.NullVersion
	default:
		return e.site[0].ID
	}
}

// listed returns the site's object with an id.
func (e *examination) listed(id string) (backend.Listed, bool) {
	if e.shows() && e.site[0].ID == id {
		return e.site[0], true
	}
	if e.places == nil {
		e.places = map[string]backend.Listed{}
		for _, listed := range e.site {
			if !listed.DeleteMarker {
				e.places[listed.ID] = listed
			}
		}
	}
	listed, found := e.places[id]
	return listed, found
}

// named reports whether a replica has the site's version with an id.
func (e *examination) named(id string) bool {
	return id != "" && slices.ContainsFunc(e.source, func(v metadata.Standing) bool { return v.Replica.SiteVersionID == id })
}
