package pools

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/jobs/moves"
	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// surplusRest is how long blobs that are over their factor are left alone, once a pass has found nothing to remove.
const surplusRest = time.Hour

// keeper starts the pools' jobs. Only one runs at a time, beside the jobs themselves.
type keeper struct {
	Service
	passes map[string]*pass
}

// pass is what the keeper remembers of its last look at a pool.
type pass struct {
	at time.Time
	// outlook is the map and health that it saw.
	outlook string
	// trimmed is the last cleanup of the excess, begun under trimOutlook, and over how many blobs each placement then had.
	trimmed     schemas.Job
	trimOutlook string
	over        map[string]int64
}

// Keep publishes the locations' health and starts the pools' jobs, until ctx ends. It looks at a pool at once,
// whenever its map or health changes, and at its interval.
func (s Service) Keep(ctx context.Context) {
	k := keeper{Service: s, passes: map[string]*pass{}}
	periodic.Run(ctx, blobs.RefreshInterval, "keeping the pools", s.Log, k.tick)
}

func (k keeper) tick(ctx context.Context) error {
	if err := errors.Join(k.Blobs.PublishHealth(ctx), k.Metadata.WithdrawOrphans(ctx)); err != nil {
		return err
	}
	var errs []error
	for _, pool := range k.Blobs.Pools() {
		if k.passes[pool.Name] == nil {
			k.passes[pool.Name] = &pass{}
		}
		last, now := k.passes[pool.Name], k.Metadata.Now()
		outlook := outlookOf(pool)
		if outlook == last.outlook && now.Sub(last.at).Abs() < interval(pool) {
			continue
		}
		last.outlook = outlook
		busy, err := k.look(ctx, pool, last)
		if errs, last.at = append(errs, err), now; busy || err != nil {
			last.at = time.Time{}
		}
	}
	return errors.Join(errs...)
}

// interval is the shortest of a pool's.
func interval(pool placement.Pool) time.Duration {
	return slices.Min(slices.DeleteFunc([]time.Duration{pool.HealInterval, pool.RebalanceInterval, pool.ReconcileInterval, surplusRest}, func(d time.Duration) bool { return d == 0 }))
}

func outlookOf(pool placement.Pool) string {
	outlook := fmt.Sprint(pool.Version)
	for _, l := range pool.Locations {
		outlook += fmt.Sprint(" ", l.Open, l.Lost)
	}
	return outlook
}

// look starts what a pool needs. It is busy if something had to wait for a job that is under way.
func (k keeper) look(ctx context.Context, pool placement.Pool, last *pass) (busy bool, err error) {
	stored, err := k.Metadata.Pools(ctx)
	at := slices.IndexFunc(stored, func(p metadata.Pool) bool { return p.Name == pool.Name })
	if at < 0 {
		return false, err
	}
	if err := errors.Join(k.withdraw(ctx, pool), k.schedule(ctx, pool, stored[at])); err != nil || len(pool.Locations) == 1 {
		return false, err
	}
	all, err := k.Metadata.Jobs(ctx)
	if err != nil {
		return false, err
	}
	latest := func(kind schemas.JobKind) metadata.Job {
		at := slices.IndexFunc(all, func(job metadata.Job) bool {
			return job.Kind == kind && !job.DryRun && job.Bucket == "" && job.Location == "" && (job.Pool == "" || job.Pool == pool.Name)
		})
		if at < 0 {
			return metadata.Job{Job: schemas.Job{State: schemas.JobCompleted}}
		}
		return all[at]
	}
	healing := !latest(schemas.JobHeal).State.Ended()
	if !healing {
		if err := k.heal(ctx, pool); err != nil {
			return false, err
		}
	}
	rebalancing, err := k.rebalance(ctx, pool, stored[at], latest(schemas.JobRebalance))
	if err != nil || rebalancing || slices.ContainsFunc(all, func(job metadata.Job) bool { return job.ID == last.trimmed.ID && !job.State.Ended() }) {
		return true, err
	}
	if at := slices.IndexFunc(all, func(job metadata.Job) bool { return job.ID == last.trimmed.ID }); at >= 0 {
		last.trimmed = all[at].Job
	}
	return healing, k.trim(ctx, pool, last)
}

func (k keeper) start(ctx context.Context, spec schemas.JobSpec) error {
	_, err := k.Jobs.StartAutomatic(ctx, spec)
	return err
}

// withdraw takes back the copies that wait for a location which is down or gets none any more, so that healing
// finds them another.
func (k keeper) withdraw(ctx context.Context, pool placement.Pool) error {
	locations, err := k.Metadata.Locations(ctx)
	for _, known := range locations {
		if l := pool.Location(known.Name); err == nil && (l.Open || !l.Active()) {
			err = k.Metadata.WithdrawFrom(ctx, known.Name, pool.Name)
		}
	}
	return err
}

func (k keeper) heal(ctx context.Context, pool placement.Pool) error {
	for _, p := range k.Blobs.Placements(pool.Name) {
		if !moves.Healable(k.Blobs, pool, p) {
			continue
		}
		// Under writes there are always some that lack a copy, and have it on its way.
		if idle, err := k.Metadata.PlacedOn(ctx, p, "", 1); err != nil {
			return err
		} else if len(idle) > 0 {
			return k.start(ctx, schemas.JobSpec{Kind: schemas.JobHeal, Pool: pool.Name})
		}
	}
	return nil
}

// rebalance follows a change of an hrw map. It tries again if the last job left work, but not if an
// operator aborted that. It reports whether one is under way.
func (k keeper) rebalance(ctx context.Context, pool placement.Pool, stored metadata.Pool, last metadata.Job) (bool, error) {
	switch tried := last.Ended.After(stored.Changed); {
	case !last.State.Ended():
		return true, nil
	case !autoRebalances(pool), stored.Balanced == stored.Version, tried && last.State == schemas.JobAborted:
		return false, nil
	case len(k.Blobs.Placements(pool.Name)) == 0 && stored.Balanced == 0:
		return false, k.Metadata.Balanced(ctx, pool.Name, pool.Version)
	case tried && (k.Metadata.Now().Sub(last.Ended) < interval(pool) || slices.ContainsFunc(pool.Locations, func(l placement.Location) bool { return l.Active() && l.Open })):
		return false, nil
	default:
		return true, k.start(ctx, schemas.JobSpec{Kind: schemas.JobRebalance, Pool: pool.Name})
	}
}

// trim removes the surplus. What a rebalance has left behind stays over the factor, so a pass is repeated
// only when there may be something new.
func (k keeper) trim(ctx context.Context, pool placement.Pool, last *pass) error {
	over, grown := map[string]int64{}, false
	for _, p := range k.Blobs.Placements(pool.Name) {
		if set := strings.Join(p.On, ","); pool.Counted(p.On) > pool.Factor {
			over[set], grown = p.Count, grown || p.Count > last.over[set]
		}
	}
	before := last.trimmed.Progress
	settled := last.trimmed.State == schemas.JobCompleted && before.Remaining == 0 && before.Removed.Count == 0 && before.Note == "" || last.trimmed.State == schemas.JobAborted
	if last.over = over; len(over) == 0 || settled && !grown && last.trimOutlook == last.outlook && k.Metadata.Now().Sub(last.trimmed.Ended) < surplusRest {
		return nil
	}
	job, err := k.Jobs.StartAutomatic(ctx, schemas.JobSpec{Kind: schemas.JobCleanup, Pool: pool.Name, Excess: true})
	last.trimmed, last.trimOutlook = job, last.outlook
	return err
}

func (k keeper) schedule(ctx context.Context, pool placement.Pool, stored metadata.Pool) error {
	due := func(every time.Duration, since time.Time) bool {
		return every > 0 && k.Metadata.Now().Sub(since) >= every
	}
	if due(pool.RebalanceInterval, stored.Rebalanced) {
		if err := k.start(ctx, schemas.JobSpec{Kind: schemas.JobRebalance, Pool: pool.Name}); err != nil {
			return err
		}
		if err := k.Metadata.Scheduled(ctx, pool.Name, schemas.JobRebalance); err != nil {
			return err
		}
	}
	if !due(pool.ReconcileInterval, stored.Reconciled) {
		return nil
	}
	buckets, err := k.Metadata.Buckets(ctx)
	for _, bucket := range buckets {
		if err == nil && bucket.Pool == pool.Name {
			err = k.start(ctx, schemas.JobSpec{Kind: schemas.JobReconcile, Bucket: bucket.Name})
		}
	}
	if err != nil {
		return err
	}
	return k.Metadata.Scheduled(ctx, pool.Name, schemas.JobReconcile)
}
