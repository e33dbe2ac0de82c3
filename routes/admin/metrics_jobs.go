package admin

import (
	"slices"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

func siteJobKinds() []schemas.JobKind {
	return []schemas.JobKind{schemas.JobBackfill, schemas.JobVerify, schemas.JobRestore}
}

func poolJobKinds() []schemas.JobKind {
	return []schemas.JobKind{schemas.JobHeal, schemas.JobRebalance, schemas.JobCleanup, schemas.JobReconcile, schemas.JobResilver, schemas.JobScrub}
}

func (s scrape) jobs(jobs []schemas.Job) {
	for _, kind := range slices.Concat(siteJobKinds(), poolJobKinds()) {
		for _, state := range []schemas.JobState{schemas.JobQueued, schemas.JobRunning, schemas.JobCompleted, schemas.JobFailed, schemas.JobAborted} {
			var count float64
			for _, job := range jobs {
				count += oneIf(job.Kind == kind && job.State == state)
			}
			s.with("kind", string(kind)).with("state", string(state)).gauge("jobs", "Jobs that have not ended, and the latest that have.", count)
		}
	}
}

// jobsOfSite takes jobs newest first. It counts only those that no newer one has made up for, so that an
// alert ends when the trouble does, and not when a job on another bucket goes well.
func (s scrape) jobsOfSite(site string, jobs []schemas.Job) {
	failed := map[schemas.JobKind]float64{}
	var differences int64
	var verified time.Time
	for i, job := range jobs {
		switch newer := jobs[:i]; {
		case job.Site != site:
		case job.State == schemas.JobFailed:
			failed[job.Kind] += oneIf(!startedAnew(job, newer))
		case job.State == schemas.JobCompleted && job.Kind == schemas.JobVerify:
			if !redone(job, newer, schemas.JobCompleted) {
				differences += job.Progress.Remaining
			}
			if job.Ended.After(verified) {
				verified = job.Ended
			}
		}
	}
	for _, kind := range siteJobKinds() {
		s.with("kind", string(kind)).gauge("site_failed_jobs", "Jobs that failed, and were neither resumed nor started anew.", failed[kind])
	}
	if !verified.IsZero() {
		s.gauge("site_verify_differences", "Differences that the latest verify of each bucket and prefix left.", float64(differences))
		s.gauge("site_verify_timestamp_seconds", "When the latest verify of the site completed.", unixSeconds(verified))
	}
}

// jobsOnPools takes jobs newest first. It has no label for the pool, since a job may name a bucket instead, or all pools.
func (s scrape) jobsOnPools(jobs []schemas.Job) {
	for _, kind := range poolJobKinds() {
		var failed float64
		for i, job := range jobs {
			failed += oneIf(job.Kind == kind && job.State == schemas.JobFailed && !startedAnew(job, jobs[:i]))
		}
		s.with("kind", string(kind)).gauge("pool_failed_jobs", "Jobs on pools that failed, and were neither resumed nor started anew.", failed)
	}
	var left int64
	for i, job := range jobs {
		if job.Kind == schemas.JobScrub && job.State == schemas.JobCompleted && !redone(job, jobs[:i], schemas.JobCompleted) {
			left += job.Progress.Remaining
		}
	}
	s.gauge("scrub_problems", "Problems that the latest scrub of each bucket and prefix left.", float64(left))
}

func startedAnew(job schemas.Job, newer []schemas.Job) bool {
	return redone(job, newer, schemas.JobQueued, schemas.JobRunning, schemas.JobCompleted, schemas.JobFailed)
}

// redone reports whether a newer job in one of the states goes through all that a job did.
func redone(job schemas.Job, newer []schemas.Job, states ...schemas.JobState) bool {
	return slices.ContainsFunc(newer, func(other schemas.Job) bool {
		return slices.Contains(states, other.State) && covers(other.JobSpec, job.JobSpec)
	})
}

func covers(a, b schemas.JobSpec) bool {
	allPools := a.Bucket == "" && a.Pool == ""
	sameGround := a.Kind == b.Kind && a.Site == b.Site && a.Excess == b.Excess && (a.Location == "" || a.Location == b.Location) &&
		(allPools || a.Pool == b.Pool && a.Bucket == b.Bucket && strings.HasPrefix(b.Prefix, a.Prefix))
	// A dry run of verify compares as much as a real one.
	doesLess := b.Deep && !a.Deep || a.CurrentOnly && !b.CurrentOnly || a.DryRun && !b.DryRun && a.Kind != schemas.JobVerify ||
		b.Force && !a.Force || b.Unknown && !a.Unknown || b.Sync && !a.Sync || b.Latest && !a.Latest && !a.Sync
	return sameGround && !doesLess
}
