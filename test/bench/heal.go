package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/harness"
)

// healingHome puts each write on the disk and on doomed. The spare gets copies once that is lost.
const healingHome = `pools:
  default: {locations: [disk, doomed, spare], placement: pack, factor: 2, writeQuorum: 2, unhealthyThreshold: 1s}
locationConstraints:
  disk: {type: file, details: {mountpaths: [disk]}}
  doomed: %s
  spare: %s
`

// tripWrites is how many failed writes open a breaker, so that a run need not wait for the probes.
const tripWrites = 3

// heal compares healing with the replication of a backlog. Both read the same copies, in the same process.
func (b *bench) heal(ctx context.Context) error {
	b.printf("\nHeal: %d objects of %s, from a location of type file to a sink, under up\n", b.count, b.size)
	b.printf("  Replication is from the resume of a paused site to the last arrival, and healing from the start of\n")
	b.printf("  the job that follows the loss of a location. They take turns to go first.\n")
	b.printf("  %-8s %-12s %10s %16s\n", "run", "leg", "objects/s", "requests/object")
	var replications, heals []measurement
	for run := range b.runs {
		replicated, healed, err := b.runHeal(ctx, run%2 == 1)
		if err != nil {
			return err
		}
		replications, heals = append(replications, replicated), append(heals, healed)
		b.printHeal(fmt.Sprint(run+1), replicated, healed)
	}
	replicated, healed := medians(replications), medians(heals)
	b.printHeal("median", replicated, healed)
	b.printf("  Healing runs at %.2f times the rate of replication.\n", replicated.elapsed.Seconds()/healed.elapsed.Seconds())
	return nil
}

func (b *bench) printHeal(run string, replicated, healed measurement) {
	const row = "  %-8s %-12s %10.0f %16.2f\n"
	count := float64(b.count)
	b.printf(row, run, "replication", count/replicated.elapsed.Seconds(), float64(replicated.requests)/count)
	b.printf(row, run, "healing", count/healed.elapsed.Seconds(), float64(healed.requests)/count)
}

// ward is a server whose objects wait for a site, and have one of their two copies on a location that is doomed.
type ward struct {
	*bench
	afterbeat
	admin               *admin.Client
	site, doomed, spare *sink
	objects             []object
}

func (b *bench) runHeal(ctx context.Context, healFirst bool) (replicated, healed measurement, err error) {
	w := ward{bench: b, site: startSink(b.delay), doomed: startSink(0), spare: startSink(b.delay), objects: b.content.objects(tripWrites, b.count, b.size)}
	defer w.site.Close()
	defer w.doomed.Close()
	defer w.spare.Close()
	config := fmt.Sprintf(healingHome, locationAt(w.doomed.endpoint()), locationAt(w.spare.endpoint())) + fmt.Sprintf(siteConfig, siteName, locationAt(w.site.endpoint()))
	if w.afterbeat, err = b.startWith(ctx, config); err != nil {
		return replicated, healed, err
	}
	defer func() { err = errors.Join(err, w.Close()) }()
	w.admin = w.operator()
	defer w.admin.Close()
	if err = configure(ctx, w.S3(), newBucket, versioning, replication); err == nil {
		err = pileUp(ctx, w.S3(), &w.Daemon, w.admin, w.objects, b.clients)
	}
	legs := []func(){
		func() { replicated, err = w.replicate(ctx) },
		func() { healed, err = w.lose(ctx) },
	}
	if healFirst {
		slices.Reverse(legs)
	}
	for i := 0; i < len(legs) && err == nil; i++ {
		legs[i]()
	}
	return replicated, healed, err
}

func (w ward) replicate(ctx context.Context) (measurement, error) {
	start := time.Now()
	if err := w.admin.SetPause(ctx, siteName, schemas.Pause{}); err != nil {
		return measurement{}, err
	}
	arrived, err := w.site.await(ctx, w.objects)
	if err != nil {
		return measurement{}, err
	}
	return measurement{elapsed: arrived.last.Sub(start), requests: w.site.requests.Load()}, w.Wait(ctx)
}

// lose takes the doomed location away, and times what the server then does by itself.
func (w ward) lose(ctx context.Context) (m measurement, err error) {
	w.doomed.Close()
	c := newClient(w.S3())
	defer c.close()
	if err := c.put(ctx, w.content.objects(0, tripWrites, 2), 1); err != nil {
		return m, err
	}
	before := w.spare.requests.Load()
	job, err := w.awaitHeal(ctx)
	if err != nil {
		return m, err
	}
	last, err := w.spare.lastCopyOf(w.objects)
	return measurement{elapsed: last.Sub(job.Created), requests: w.spare.requests.Load() - before}, err
}

// awaitHeal returns the first heal, which must have made every copy.
func (w ward) awaitHeal(ctx context.Context) (job schemas.Job, err error) {
	for done, moved := int64(0), time.Now(); job.ID == "" || !job.State.Ended(); {
		if err := sleep(ctx, jobPoll); err != nil {
			return job, err
		}
		list, err := w.admin.Jobs(ctx)
		if err != nil {
			return job, err
		}
		for _, listed := range list.Jobs {
			if listed.Kind == schemas.JobHeal {
				job = listed
			}
		}
		if job.Progress.Done.Count != done {
			done, moved = job.Progress.Done.Count, time.Now()
		}
		if time.Since(moved) > harness.Patience {
			return job, fmt.Errorf("healing has stood at %d objects for %s: %s", done, harness.Patience, job.Progress.Waiting)
		}
	}
	if job.State != schemas.JobCompleted || job.Progress.Moved.Count != int64(len(w.objects)) {
		return job, fmt.Errorf("the heal is %s after %d of %d copies: %s", job.State, job.Progress.Moved.Count, len(w.objects), job.Error)
	}
	return job, nil
}
