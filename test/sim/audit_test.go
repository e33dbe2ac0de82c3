package sim

import (
	"bytes"
	"context"
	"slices"
	"testing/synctest"
	"time"

	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// auditor looks at a world in which nothing moves, and holds its lock.
type auditor struct {
	*world
	*gatewayProcess
	ctx context.Context
}

// inspect waits for a gateway, and until every goroutine waits for the clock, which stands still until look returns.
func (w *world) inspect(look func(auditor)) {
	for {
		g := w.awaitGateway()
		if synctest.Wait(); !g.dead() {
			w.locked(func() { look(auditor{world: w, gatewayProcess: g, ctx: w.ctx}) })
			return
		}
	}
}

// audit checks what must hold at all times. It asks the gateway about the given keys only, since that is the cost.
func (w *world) audit(keys ...*key) {
	w.inspect(func(a auditor) {
		w.bench.tally.add("audit")
		for _, k := range keys {
			a.checkKey(k)
		}
		a.checkEvents()
		a.checkRecoveryPoints()
	})
}

func (a auditor) checkKey(k *key) {
	ids, err := k.listed(a.ctx, a.gatewayProcess)
	if err != nil {
		a.breaks(durable, "%s cannot be listed: %v", k, err)
	}
	for _, id := range ids {
		if v := k.version(id); v == nil || !v.removed.IsZero() {
			a.breaks(deleted, "%s has the version %s, which was removed or never written", k, short(id))
		}
	}
	for _, v := range k.alive() {
		object := a.head(k, v)
		if !slices.Contains(ids, v.id) || object.PublicID() != v.id || object.DeleteMarker != v.marker || object.Latest != (v == k.current()) ||
			!slices.Equal(object.Attributes.Tags, v.tags) {
			a.breaks(durable, "%s of %s is gone or altered: it is %+v", short(v.id), k, object.Version)
			continue
		}
		a.checkCopies(k, v, object)
		for _, s := range a.sites {
			status, id := statusAt(object, s)
			switch {
			case status == "" && len(v.debts[s.name]) > 0:
				a.breaks(durable, "%s of %s is not owed to %s", short(v.id), k, s.name)
			case status == schemas.Completed, status != "" && object.ReplicationStatus() == schemas.Completed:
				a.checkCompleted("HEAD", k, v, s, status, id, time.Now().Add(1))
			}
		}
	}
}

// head ignores the error, which comes with every delete marker. Any other leaves the object empty.
func (a auditor) head(k *key, v *version) gateway.Object {
	object, _ := a.objects.Head(a.ctx, k.ref(v.id))
	return object
}

// statusAt reads the headers of a site.
func statusAt(object gateway.Object, s *site) (status schemas.Status, id string) {
	for _, item := range object.ReplicaMetadata() {
		switch item.Name {
		case s.name + "-replication-status":
			status = schemas.Status(item.Value)
		case s.name + "-version-id":
			id = item.Value
		}
	}
	return status, id
}

// checkCopies sees that every copy on record is on its home, and that no blob has fewer than it had.
func (a auditor) checkCopies(k *key, v *version, object gateway.Object) {
	var whole content
	for _, part := range object.Content.Parts {
		blob, err := a.store.Blob(a.ctx, part.Blob)
		if err != nil {
			a.breaks(durable, "%s of %s has lost a blob: %v", short(v.id), k, err)
			return
		}
		var found content
		for _, c := range blob.Copies {
			if data, there := a.bytesOf(c); there {
				found = append(found, data)
			} else if c.Name != a.model.lostCopy {
				a.breaks(durable, "the copy %s of %s of %s is not on %s", short(c.Name), short(v.id), k, c.Location)
			}
		}
		if len(found) == 0 || slices.ContainsFunc(found, func(data []byte) bool { return !bytes.Equal(data, found[0]) }) {
			a.breaks(durable, "%s of %s has %d copies, which must be some and all the same", short(v.id), k, len(found))
			return
		}
		if had := a.model.copies[blob.Name]; len(found) < had {
			a.breaks(redundant, "%s of %s had %d copies, and has %d", short(v.id), k, had, len(found))
		}
		whole, a.model.copies[blob.Name] = append(whole, found[0]), min(factor, len(found))
	}
	if !whole.equals(v.content) {
		a.breaks(durable, "%s of %s has other bytes", short(v.id), k)
	}
}

func (a auditor) bytesOf(c metadata.Copy) (data []byte, there bool) {
	if c.Inline() {
		return c.Body, true
	}
	data, there = a.home(c.Location).blobs[c.Name]
	return data, there
}

// revisionDue returns the revision of the tags that a site was owed before a time.
func (v *version) revisionDue(s *site, before time.Time) (revision int, owed bool) {
	for _, d := range v.debts[s.name] {
		if d.since.Before(before) {
			revision, owed = d.revision, true
		}
	}
	return revision, owed
}

// had reports whether a site has had a version by a time, with tags of a revision or later, and under id if that is given.
// Delete markers are all alike, so one may stand for another.
func (s *site) had(k *key, v *version, id string, revision int, by time.Time) bool {
	return slices.ContainsFunc(s.key(k.String()).arrivals, func(a *arrival) bool {
		if id != "" && a.id != id || a.marker != v.marker || a.at.After(by) {
			return false
		}
		for tagged, at := range a.tagged {
			if tagged >= revision && !at.After(by) && (v.marker || a.source == v.id && a.content.equals(v.content)) {
				return true
			}
		}
		return false
	})
}

// overwrote reports whether a site without versioning has had something newer than a version.
func (s *site) overwrote(k *key, v *version) bool {
	return !s.versioned && slices.ContainsFunc(s.key(k.String()).arrivals, func(a *arrival) bool { return a.source > v.id })
}

// checkCompleted holds a claim of COMPLETED, made at a time, against the site.
func (a auditor) checkCompleted(where string, k *key, v *version, s *site, status schemas.Status, id string, at time.Time) {
	revision, _ := v.revisionDue(s, at)
	if status == schemas.Superseded {
		revision = 0
	}
	// An event's time is cut to the millisecond.
	if !s.had(k, v, id, revision, at.Add(time.Millisecond)) || s.versioned && id == "" {
		a.breaks(truthful, "%s says that %s has %s of %s as %q with tags %d, which it had not", where, s.name, short(v.id), k, id, revision)
	}
}

func (a auditor) checkEvents() {
	m := &a.model
	for ; m.checked < len(m.events); m.checked++ {
		event := m.events[m.checked]
		k := m.keys[slices.IndexFunc(m.keys, func(k *key) bool { return k.bucket == event.Bucket && k.name == event.Key })]
		switch v, s := k.version(event.VersionID), a.site(event.Site); {
		case v == nil:
			a.breaks(truthful, "an event is about %s of %s, which was never written", short(event.VersionID), k)
		case event.Status == schemas.Completed:
			a.checkCompleted("an event", k, v, s, event.Status, event.DataStoreVersionID, event.Time)
		case event.Status == schemas.Superseded && !s.overwrote(k, v):
			a.breaks(truthful, "an event says that %s has something newer than %s of %s", s.name, short(v.id), k)
		case event.Status == schemas.Failed && !s.key(k.String()).refused && !m.garbled:
			a.breaks(patient, "%s of %s has FAILED at %s, which refused nothing: %s", short(v.id), k, s.name, event.Error)
		}
	}
}

func (a auditor) overview() schemas.Overview {
	overview, err := a.delivery.Overview(a.ctx)
	if err != nil {
		a.breaks(recoverable, "there is no overview: %v", err)
	}
	return overview
}

// checkRecoveryPoints sees that a site has had every write from before its recovery point. Unless that names the bucket as
// waiting for a backfill, those are also the objects that are older than their rule.
func (a auditor) checkRecoveryPoints() {
	for _, status := range a.overview().Sites {
		s, point := a.site(status.Site), status.RecoveryPoint
		if point == nil {
			point = &schemas.RecoveryPoint{Time: time.Now()} // it is owed nothing
		}
		for _, k := range a.model.keys {
			for _, v := range k.alive() {
				revision, owed := v.revisionDue(s, point.Time)
				filled := !slices.Contains(point.Unfilled, k.bucket) && !v.marker && !v.edited && v.written.Before(point.Time) && a.model.matches(k, s.name, v.tags, false)
				if (owed || filled) && !s.had(k, v, "", revision, time.Now()) && !s.overwrote(k, v) {
					a.breaks(recoverable, "that of %s is %s old, and it lacks %s of %s with tags %d", s.name, time.Since(point.Time), short(v.id), k, revision)
				}
			}
		}
	}
}
