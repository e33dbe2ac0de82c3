package sim

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/schemas"
)

// settleTime is above the product's longest wait: ten minutes before it asks again for an abort that was refused.
const settleTime = 15 * time.Minute

// converge stops the faults, does what an operator must, and checks the end.
func (w *world) converge() {
	w.trace.add("the faults stop")
	w.dice.setOdds(nil)
	last := pick(w.random, w.sites...)
	w.inspect(func(a auditor) {
		w.nextFuse = 0
		a.setFuse(0)
		for _, p := range w.processors {
			if p != nil {
				p.setFuse(0)
			}
		}
		for _, h := range w.homes {
			h.downUntil = time.Time{}
		}
		for _, s := range w.sites {
			s.downUntil, s.refusesUntil = time.Time{}, time.Time{}
		}
		last.downUntil = time.Now().Add(2 * settleTime)
	})
	w.trace.add("%s is down until the other site has caught up", last.name)
	for _, s := range w.sites {
		w.setPause(s, schemas.Pause{})
	}
	w.audit(w.model.keys...)
	w.await(converges, func(a auditor) string {
		for _, status := range a.overview().Sites {
			if status.Site != last.name && status.Pending.Count > 0 {
				return fmt.Sprintf("%s has %d replicas PENDING while %s is down", status.Site, status.Pending.Count, last.name)
			}
		}
		return ""
	})
	w.locked(func() { last.downUntil = time.Time{} })
	w.mend()
	if w.random.IntN(2) == 0 {
		w.backfill()
	}
	w.await(converges, auditor.unsettled)
	w.await(noLeaks, auditor.leak)
	if w.failed() {
		return
	}
	w.audit(w.model.keys...)
	w.inspect(func(a auditor) {
		for _, k := range w.model.keys {
			for _, s := range w.sites {
				a.checkEnd(k, s)
			}
		}
	})
}

// mend is the operator's part. Nothing looks for a lost copy unless it is read or scrubbed.
func (w *world) mend() {
	var status schemas.PoolStatus
	var harmed bool
	w.inspect(func(a auditor) {
		pools := a.overview().Pools
		status = pools[slices.IndexFunc(pools, func(p schemas.PoolStatus) bool { return p.Pool == poolName })]
		harmed = w.model.garbled || w.model.lostCopy != ""
	})
	for _, l := range status.Locations {
		if l.State != schemas.LocationActive {
			w.setState(l.Location, schemas.LocationActive)
		}
	}
	w.await(converges, func(a auditor) string {
		if err := a.objects.HomeTrouble(a.ctx); err != nil {
			return err.Error()
		}
		return a.busyJob()
	})
	if harmed {
		w.startJob(schemas.JobSpec{Kind: schemas.JobScrub})
		w.await(converges, auditor.busyJob)
	}
	for _, k := range w.model.keys {
		for _, v := range k.objects() {
			if err := w.get(k, v); err != nil {
				w.locked(func() { w.breaks(durable, "%s of %s cannot be read: %v", short(v.id), k, err) })
			}
		}
	}
	// A refusal that is on its way back may yet make a replica FAILED.
	var failed int64
	w.await(converges, func(a auditor) string {
		failed = 0
		for _, status := range a.overview().Sites {
			if failed += status.Failed.Count; status.Pending.Count > 0 {
				return fmt.Sprintf("%s has %d replicas PENDING", status.Site, status.Pending.Count)
			}
		}
		return ""
	})
	if failed > 0 {
		w.replay()
	}
}

// backfill sends what predates the rules. No recovery point may then make an exception, so the audit expects it all.
func (w *world) backfill() {
	if w.await(converges, auditor.busyJob); w.failed() {
		return
	}
	for _, bucket := range []string{pooledBucket, localBucket} {
		for _, site := range slices.Sorted(maps.Keys(w.model.rules[bucket])) {
			w.startJob(schemas.JobSpec{Kind: schemas.JobBackfill, Bucket: bucket, Site: site})
		}
	}
	w.await(converges, auditor.busyJob)
	w.inspect(func(a auditor) {
		w.model.backfilled = true
		for _, status := range a.overview().Sites {
			if point := status.RecoveryPoint; point != nil && len(point.Unfilled) > 0 {
				w.breaks(converges, "%v still wait for a backfill to %s", point.Unfilled, status.Site)
			}
		}
	})
}

// await lets time pass until nothing is lacking.
func (w *world) await(p promise, lacking func(auditor) string) {
	for began := time.Now(); !w.failed(); time.Sleep(time.Second + time.Since(began)/8) {
		var lack string
		w.inspect(func(a auditor) {
			if lack = lacking(a); lack != "" && time.Since(began) > settleTime {
				w.breaks(p, "after %s without faults, %s", settleTime, lack)
			}
		})
		if lack == "" {
			return
		}
	}
}

func (a auditor) busyJob() string {
	active, err := a.store.ActiveJobs(a.ctx)
	if err != nil {
		return err.Error()
	}
	if len(active) == 0 {
		return ""
	}
	job := active[0]
	return fmt.Sprintf("the %s %s is %s, and waits for %q", job.Kind, job.ID, job.State, job.Progress.Waiting)
}

// unsettled says what is still to be done.
func (a auditor) unsettled() string {
	if a.underWay.Load() > 0 {
		return "requests are under way"
	}
	never := time.Now().Add(24 * time.Hour)
	for _, s := range a.sites {
		for keys, err := range a.store.Owing(a.ctx, s.name, never) {
			return fmt.Sprintf("%s is owed work for %v %v", s.name, keys, err)
		}
	}
	overview := a.overview()
	for _, status := range overview.Sites {
		if status.Pending.Count+status.Failed.Count > 0 || status.RecoveryPoint != nil && status.RecoveryPoint.AgeSeconds > 0 {
			return fmt.Sprintf("%s is behind: %+v", status.Site, status)
		}
	}
	for _, pool := range overview.Pools {
		if pool.Under.Count > 0 {
			return fmt.Sprintf("the pool %s has %d blobs under its factor", pool.Pool, pool.Under.Count)
		}
	}
	for _, h := range a.homes {
		for moves, err := range a.store.OwedMoves(a.ctx, h.name, never) {
			return fmt.Sprintf("%s is owed %d moves %v", h.name, len(moves), err)
		}
	}
	if overview.Unpublished+overview.Parked > 0 {
		return "the change log is not empty"
	}
	return a.busyJob()
}

// leak names something that is kept, and that no version needs.
func (a auditor) leak() string {
	for _, s := range a.sites {
		for id, upload := range s.uploads {
			return fmt.Sprintf("%s has the upload %s of %s open", s.name, id, upload.key)
		}
	}
	for _, bucket := range []string{pooledBucket, localBucket} {
		if page, err := a.objects.ListUploads(a.ctx, gateway.ListRequest{Bucket: bucket, Limit: 1}); err != nil || len(page.Items) > 0 {
			return fmt.Sprintf("%s has an upload open: %v %v", bucket, page.Items, err)
		}
	}
	placements, err := a.store.Placements(a.ctx)
	var recorded int64
	for _, p := range placements {
		if recorded += p.Count; !p.Used && p.Count > 0 {
			return fmt.Sprintf("%d blobs of %s are not collected", p.Count, p.Pool)
		}
	}
	if err != nil {
		return err.Error()
	}
	return a.leakedBytes(recorded)
}

func (a auditor) leakedBytes(recorded int64) string {
	used := map[string]bool{}
	for _, k := range a.model.keys {
		for _, v := range k.objects() {
			stored, err := a.store.Version(a.ctx, k.bucket, k.name, v.id)
			if err != nil {
				return err.Error()
			}
			for _, part := range stored.Content.Parts {
				used[part.Blob] = true
			}
		}
	}
	if recorded != int64(len(used)) {
		return fmt.Sprintf("the metadata has %d blobs, and the versions use %d", recorded, len(used))
	}
	for _, h := range a.homes {
		marker, _, _ := a.store.HomeMarker(a.ctx, h.name)
		copies, err := a.store.NamedCopies(a.ctx, h.name, "", 1000)
		needed := map[string]bool{marker: true}
		for _, c := range copies {
			needed[c.Name] = used[c.Blob]
		}
		for name, data := range h.blobs {
			if !needed[name] {
				return fmt.Sprintf("%s keeps %s, of %d bytes %v", h.name, short(name), len(data), err)
			}
		}
	}
	return ""
}

// checkEnd holds a key at a site against the model, once nothing moves.
func (a auditor) checkEnd(k *key, s *site) {
	if s.key(k.String()).unchecked {
		a.bench.tally.add("end excused by a refused recheck")
		return
	}
	var newest *version
	for _, v := range k.alive() {
		status, id := statusAt(a.head(k, v), s)
		if status == "" {
			continue
		}
		newest = v
		if status == schemas.Superseded {
			continue
		}
		if !v.marker && s.versioned {
			revision, _ := v.revisionDue(s, time.Now())
			if there, err := s.find(k.String(), id); err != nil || revisionOf(there.attributes.Tags) < revision {
				a.breaks(truthful, "%s ends without %s of %s, or without its tags %d", s.name, short(v.id), k, revision)
			}
		}
		// A backfill records what it finds at the site without an event.
		if len(v.debts[s.name]) > 0 && !v.marker && !slices.ContainsFunc(a.model.events, func(e schemas.StatusEvent) bool {
			return e.Bucket == k.bucket && e.Key == k.name && e.VersionID == v.id && e.Site == s.name && e.Status == status && e.DataStoreVersionID == id
		}) {
			a.breaks(announced, "%s of %s is %s at %s as %q, and no event says so", short(v.id), k, status, s.name, id)
		}
	}
	// A backfill sends no delete marker that would hide nothing.
	if v := k.current(); a.model.backfilled && v != newest && a.model.matches(k, s.name, v.tags, v.marker) {
		if !v.marker {
			a.breaks(endsCurrent, "the backfill has not sent %s of %s to %s", short(v.id), k, s.name)
		} else if s.shown(k.String()) != nil {
			a.breaks(deleted, "after a backfill, %s shows an object under %s, which %s deleted", s.name, k, short(v.id))
		}
	} else if newest != nil {
		a.checkCurrent(k, s, newest)
	}
}

// checkCurrent sees that a site ends on the newest version that it was owed. Deletes by id are not sent, so it may
// end on a newer one that was removed, unless a removal has made the older one owed again and it has been current since.
func (a auditor) checkCurrent(k *key, s *site, newest *version) {
	var asserted time.Time
	for _, d := range newest.debts[s.name] {
		if d.current {
			asserted = d.since
		}
	}
	if slices.ContainsFunc(k.versions, func(v *version) bool { return v.id > newest.id && v.written.After(asserted) }) {
		asserted = time.Time{}
	}
	shown := s.shown(k.String())
	for _, v := range k.versions {
		if v != newest && (v.id < newest.id || !v.removed.After(asserted)) || v.marker != (shown == nil) || shown != nil && shown.source != v.id {
			continue
		}
		if revision, _ := v.revisionDue(s, time.Now()); v == newest && shown != nil && (revisionOf(shown.attributes.Tags) < revision || revisionOf(shown.attributes.Tags) > revisionOf(v.tags) || !shown.content.equals(v.content)) {
			a.breaks(endsCurrent, "%s shows %s of %s with other bytes, or with tags %v and not %v", s.name, short(v.id), k, shown.attributes.Tags, v.tags)
		}
		return
	}
	switch {
	case shown == nil:
		a.breaks(endsCurrent, "%s shows nothing under %s, and not %s", s.name, k, short(newest.id))
	case newest.marker:
		a.breaks(deleted, "%s shows %s of %s, which %s deleted", s.name, short(shown.source), k, short(newest.id))
	default:
		a.breaks(endsCurrent, "%s shows %s of %s, and not %s", s.name, short(shown.source), k, short(newest.id))
	}
}
