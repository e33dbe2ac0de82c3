// Package scrub owns the job that reads every copy of every version, and repairs those that have rotted.
package scrub

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/internal/replicas"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	versionPage = 500
	measurePage = 10000
)

// Kind is scrub. It walks versions and not blobs, since only a version has replicas to repair from.
type Kind struct {
	Metadata *metadata.Store
	Blobs    *blobs.Blobs
	Sites    replicas.Sites
}

// Check implements jobs.Kind.
func (k Kind) Check(ctx context.Context, spec schemas.JobSpec) error {
	if err := jobs.Takes(spec, "pool"); err != nil {
		return err
	}
	if spec.Bucket == "" && spec.Prefix != "" || spec.Bucket != "" && spec.Pool != "" {
		return jobs.Refusal("name a pool, or a bucket with or without a prefix, or neither")
	}
	if _, err := k.Blobs.Pool(spec.Pool); err != nil && spec.Pool != "" {
		return schemas.Errorf(schemas.Refused, schemas.CodeNoSuchPool, "there is no pool %.128q", spec.Pool)
	}
	_, err := k.buckets(ctx, spec)
	return err
}

// buckets returns the names of those that a spec is about, sorted.
func (k Kind) buckets(ctx context.Context, spec schemas.JobSpec) (names []string, err error) {
	if spec.Bucket != "" {
		_, err := jobs.Bucket(ctx, k.Metadata, spec.Bucket)
		return []string{spec.Bucket}, err
	}
	all, err := k.Metadata.Buckets(ctx)
	for _, bucket := range all {
		if spec.Pool == "" || bucket.Pool == spec.Pool {
			names = append(names, bucket.Name)
		}
	}
	slices.Sort(names)
	return names, err
}

// Run implements jobs.Kind. A cursor names the last version that is done: its bucket, key and id.
func (k Kind) Run(ctx context.Context, run *jobs.Run) error {
	buckets, err := k.buckets(ctx, run.Spec)
	if err != nil {
		return err
	}
	for _, pool := range k.Blobs.Pools() {
		if slices.ContainsFunc(pool.Locations, func(l placement.Location) bool { return l.State == schemas.LocationMaintenance }) {
			run.Note("Copies on locations that are in maintenance were not read.")
		}
	}
	run.Estimate(ctx, true, func(ctx context.Context) (schemas.Amount, error) { return k.measure(ctx, buckets, run.Spec.Prefix) })
	return jobs.Walk(ctx, run, func(ctx context.Context) iter.Seq2[metadata.Version, error] {
		return k.versions(ctx, buckets, run.Spec.Prefix, run.Cursor)
	}, func(ctx context.Context, visit *jobs.Visit, listed metadata.Version) (jobs.Step, error) {
		return k.visit(ctx, visit, listed, run.Spec.DryRun)
	})
}

func (k Kind) measure(ctx context.Context, buckets []string, prefix string) (total schemas.Amount, _ error) {
	for _, bucket := range buckets {
		for r := (metadata.Range{Bucket: bucket, Prefix: prefix, Limit: measurePage}); ; {
			amount, next, err := k.Metadata.Measure(ctx, r, false)
			if err != nil {
				return total, err
			}
			if total.Add(amount); next == "" {
				break
			}
			r.From = next
		}
	}
	return total, nil
}

func (k Kind) versions(ctx context.Context, buckets []string, prefix string, from jobs.Cursor) iter.Seq2[metadata.Version, error] {
	return func(yield func(metadata.Version, error) bool) {
		for _, bucket := range buckets {
			r, before := metadata.Range{Bucket: bucket, Prefix: prefix, Limit: versionPage}, metadata.Stamp("")
			if bucket == from.Location {
				r.From, before = from.From, metadata.Stamp(from.Listing)
			}
			for more := bucket >= from.Location; more; {
				page, err := k.Metadata.Versions(ctx, r, before)
				if err != nil {
					yield(metadata.Version{}, err)
					return
				}
				for _, version := range page {
					if r.From, before = version.Key, version.ID; !yield(version, nil) {
						return
					}
				}
				more = len(page) == versionPage
			}
		}
	}
}

func (k Kind) visit(ctx context.Context, visit *jobs.Visit, listed metadata.Version, dryRun bool) (jobs.Step, error) {
	step := jobs.Step{Next: jobs.Cursor{Location: listed.Bucket, From: listed.Key, Listing: string(listed.ID)}, Done: schemas.Amount{Count: 1, Bytes: listed.Size}}
	version, err := k.Metadata.Version(ctx, listed.Bucket, listed.Key, string(listed.ID))
	if errors.Is(err, metadata.ErrNoVersion) {
		return step, nil
	} else if err != nil {
		return step, err
	}
	replicas, err := k.Metadata.Replicas(ctx, version)
	if err != nil {
		return step, err
	}
	spares := k.Sites.Spares(ctx, version, replicas, func(string, error) {})
	for i, part := range version.Content.Parts {
		flaws, err := k.Blobs.Scrub(ctx, blobs.Scrub{Parts: version.Content.Parts, Part: i, Spares: spares, DryRun: dryRun, Meter: visit.Metered})
		if err != nil {
			return step, err
		}
		for _, flaw := range flaws {
			step.Findings = append(step.Findings, schemas.Finding{
				Kind: flaw.Kind, Bucket: version.Bucket, Key: version.Key, VersionID: version.PublicID(),
				Location: flaw.Location, Size: part.Size, Detail: flaw.Detail, Resent: flaw.Repaired || flaw.Dropped,
			})
			switch amount := (schemas.Amount{Count: 1, Bytes: part.Size}); {
			case flaw.Repaired:
				step.Moved.Add(amount)
			case flaw.Dropped:
				step.Removed.Add(amount)
			default:
				step.Remaining++
			}
		}
	}
	return step, nil
}
