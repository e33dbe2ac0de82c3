package sim

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/schemas"
)

// operations is how many a seed has.
const operations = 30

// prepare makes the buckets before any fault.
func (w *world) prepare() {
	for i, bucket := range []string{pooledBucket, localBucket} {
		err := w.do(func(ctx context.Context, g *gatewayProcess) error {
			return errors.Join(g.objects.CreateBucket(ctx, bucket, []string{poolName, ""}[i]), g.objects.SetVersioning(ctx, bucket, gateway.VersioningEnabled))
		})
		if w.setRules(bucket); err != nil {
			w.locked(func() { w.breaks(converges, "cannot make the bucket %s: %v", bucket, err) })
		}
	}
}

// operate runs the seed's operations, with an audit after each.
func (w *world) operate() {
	type operation struct {
		weight int
		run    func()
	}
	var deck []func()
	add := func(list ...operation) {
		for _, o := range list {
			deck = append(deck, slices.Repeat([]func(){o.run}, o.weight)...)
		}
	}
	add(operation{7, w.put}, operation{3, w.deleteKey}, operation{1, w.read})
	// A seed leaves out a third of the rest, so that some runs are dense in a few.
	for _, o := range []operation{
		{1, w.putAll}, {3, w.copyObject}, {4, w.deleteVersion}, {4, w.editTags},
		{1, func() { w.upload(content{w.drawBody()}) }},
		{3, func() { w.setRules(w.drawKey().bucket) }},
		{3, w.crashGateway}, {3, w.crashProcessor}, {2, w.stallProcessor}, {1, w.harmBroker},
		{2, w.takeSiteDown}, {2, w.refuseAtSite}, {2, w.replay}, {1, w.pause}, {3, w.startSiteJob},
		{2, w.takeHomeDown}, {2, w.setLocationState}, {2, w.startPoolJob}, {1, w.loseCopy}, {1, w.addLocation},
	} {
		if w.random.IntN(3) > 0 {
			add(o)
		}
	}
	// The least size of a part makes these dear, so a seed has at most one. Copies then share its parts.
	large := w.random.IntN(operations * 3)
	for n := 0; n < operations && !w.failed(); n++ {
		if w.bench.tally.add("operation"); n == large {
			w.upload(content{w.bench.bodies.large, w.drawBody()})
		} else {
			pick(w.random, deck...)()
		}
		time.Sleep(w.drawGap())
		if k := w.drawKey(); w.random.IntN(2) == 0 {
			w.audit(k)
		}
	}
}

// drawGap is often within a delivery, and sometimes past it.
func (w *world) drawGap() time.Duration {
	return w.drawUpTo(pick(w.random, 10*time.Millisecond, 60*time.Millisecond, 60*time.Millisecond, 500*time.Millisecond, 3*time.Second))
}

func (w *world) drawUpTo(most time.Duration) time.Duration {
	return time.Millisecond + time.Duration(w.random.Float64()*float64(most))
}

func (w *world) crashGateway() {
	fuse, next := 1+w.random.IntN(24), pick(w.random, 0, 0, 0, 1+w.random.IntN(24))
	w.awaitGateway().setFuse(fuse)
	w.locked(func() { w.nextFuse = next })
	w.trace.add("crash the gateway within %d durable steps, and the next within %d", (fuse+1)/2, (next+1)/2)
}

// withProcessor does nothing if that has not started yet.
func (w *world) withProcessor(do func(*process)) {
	var p *process
	if w.locked(func() { p = w.processors[w.random.IntN(len(w.processors))] }); p != nil {
		do(p)
	}
}

func (w *world) crashProcessor() {
	fuse := 1 + w.random.IntN(16)
	w.withProcessor(func(p *process) {
		p.setFuse(fuse)
		w.trace.add("crash %s within %d durable steps", p.name, (fuse+1)/2)
	})
}

func (w *world) stallProcessor() {
	after, d := w.drawUpTo(100*time.Millisecond), w.drawUpTo(6*time.Second)
	w.withProcessor(func(p *process) {
		w.bench.tally.add("stall")
		w.trace.add("stall %s in %s for %s", p.name, after, d)
		w.later(after, func() {
			p.stall(d)
			if time.Sleep(sessionTimeout); p.stalled() > 0 {
				w.broker.expel(p)
			}
		})
	})
}

func (w *world) harmBroker() {
	if w.random.IntN(2) == 0 {
		w.trace.add("the broker loses all entries")
		w.broker.loseEntries()
	} else {
		w.trace.add("the broker loses all offsets")
		w.broker.loseOffsets()
	}
}

// trouble sets for how long something lasts.
func (w *world) trouble(what string, until *time.Time) {
	d := w.drawUpTo(8 * time.Second)
	w.trace.add("%s for %s", what, d)
	w.locked(func() { *until = time.Now().Add(d) })
}

func (w *world) takeSiteDown() {
	s := pick(w.random, w.sites...)
	w.trouble(s.name+" is down", &s.downUntil)
}

func (w *world) refuseAtSite() {
	s := pick(w.random, w.sites...)
	w.trouble(s.name+" refuses", &s.refusesUntil)
	// Half of the time, one write fails there and the next ones pass it.
	if w.random.IntN(2) == 0 {
		w.put()
		time.Sleep(time.Second)
		w.trace.add("%s stops refusing", s.name)
		w.locked(func() { s.refusesUntil = time.Time{} })
	}
}

func (w *world) takeHomeDown() {
	h := pick(w.random, w.homes...)
	w.trouble(h.name+" is down", &h.downUntil)
}

// operator makes a request that may be refused, and that the model need not follow.
func (w *world) operator(what string, request func(context.Context, *gatewayProcess) error) {
	w.trace.add("%s: %s", what, outcome(w.do(request)))
}

func (w *world) replay() {
	w.operator("replay what has FAILED", func(ctx context.Context, g *gatewayProcess) error {
		_, err := g.delivery.Retry(ctx, schemas.Selection{})
		return err
	})
}

func (w *world) pause() {
	s, d := pick(w.random, w.sites...), w.drawUpTo(6*time.Second)
	w.setPause(s, pick(w.random, schemas.Pause{}, schemas.Pause{Paused: true}, schemas.Pause{Paused: true, ResumeAt: time.Now().Add(d)}))
}

func (w *world) setPause(s *site, pause schemas.Pause) {
	w.operator(fmt.Sprintf("set %s to paused %t", s.name, pause.Paused), func(ctx context.Context, g *gatewayProcess) error {
		return g.delivery.SetPause(ctx, s.name, pause)
	})
}

func (w *world) startJob(spec schemas.JobSpec) {
	what := fmt.Sprintf("start %s of %s%s %s, deep %t, repair %t, excess %t", spec.Kind, spec.Bucket, spec.Pool, spec.Site, spec.Deep, spec.Repair, spec.Excess)
	w.operator(what, func(ctx context.Context, g *gatewayProcess) error {
		_, err := g.jobs.Start(ctx, spec)
		return err
	})
}

func (w *world) startSiteJob() {
	backfill := schemas.JobSpec{Kind: schemas.JobBackfill}
	spec := pick(w.random, backfill, backfill, schemas.JobSpec{Kind: schemas.JobVerify, Repair: true}, schemas.JobSpec{Kind: schemas.JobVerify, Deep: true, Repair: true})
	spec.Bucket, spec.Site = w.drawKey().bucket, pick(w.random, w.sites...).name
	w.startJob(spec)
}

func (w *world) startPoolJob() {
	w.startJob(schemas.JobSpec{Kind: pick(w.random, schemas.JobRebalance, schemas.JobCleanup, schemas.JobCleanup, schemas.JobHeal, schemas.JobScrub), Pool: poolName})
}

func (w *world) setLocationState() {
	w.setState(pick(w.random, "x", "y", "z"), pick(w.random, schemas.LocationActive, schemas.LocationMaintenance, schemas.LocationDraining))
}

func (w *world) setState(location string, state schemas.LocationState) {
	w.operator(fmt.Sprintf("set %s to %s", location, state), func(ctx context.Context, g *gatewayProcess) error {
		_, err := g.pools.SetState(ctx, location, state)
		return err
	})
}

// addLocation changes the config, which takes a restart.
func (w *world) addLocation() {
	if w.pool.Has("added") {
		return
	}
	g := w.awaitGateway()
	w.trace.add("add a location to the pool")
	w.locked(func() {
		w.pool.Members = append(slices.Clone(w.pool.Members), schemas.Member{Location: "added", Weight: 1})
	})
	g.crash("to take up the config")
}

// loseCopy has a home lose one copy of a blob that has its factor, once in a seed.
func (w *world) loseCopy() {
	k, which := w.drawKey(), w.random.IntN(factor)
	v := w.drawVersion(k.objects())
	if v == nil {
		return
	}
	w.inspect(func(a auditor) {
		object, err := a.objects.Head(a.ctx, k.ref(v.id))
		if err != nil || w.model.lostCopy != "" {
			return
		}
		blob, err := a.store.Blob(a.ctx, object.Content.Parts[0].Blob)
		// No removal can be safe against a loss that follows its checks.
		if err != nil || len(blob.On()) < factor || slices.ContainsFunc(blob.On(), func(location string) bool {
			_, owed, _ := a.store.Move(a.ctx, schemas.BlobTarget{Location: location, Blob: blob.Name})
			return owed
		}) {
			return
		}
		c, _ := blob.CopyOn(blob.On()[which])
		w.model.lostCopy, w.model.copies[blob.Name] = c.Name, min(factor, len(blob.On())-1)
		delete(w.home(c.Location).blobs, c.Name)
		w.trace.add("%s loses %s, its copy of %s of %s", c.Location, short(c.Name), short(v.id), k)
	})
}
