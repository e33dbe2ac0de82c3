// Package compare owns the jobs that hold a site against the source, key by key: backfill and verify.
// They send nothing themselves. They make replicas PENDING, and the processors do the rest.
package compare

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/internal/replicas"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// Grace is how long a verify gives the writes from just before it to arrive.
	Grace       = 5 * time.Second
	measurePage = 5000
	failurePage = 500
)

// The stages of a comparison.
const (
	stageWalk   = "walk"
	stageSettle = "settle"
	stageHeld   = "held"
)

// Kind is both backfill and verify.
type Kind struct {
	Metadata *metadata.Store
	Blobs    *blobs.Blobs
	Sites    replicas.Sites
}

// Check implements jobs.Kind.
func (k Kind) Check(ctx context.Context, spec schemas.JobSpec) error {
	options := []string{"site", "currentOnly"}
	if spec.Kind == schemas.JobVerify {
		options = append(options, "deep", "repair", "ignoreExtra")
	}
	if err := jobs.Takes(spec, options...); err != nil {
		return err
	}
	if _, err := k.Sites.Find(spec.Site); err != nil {
		return err
	}
	bucket, err := jobs.Bucket(ctx, k.Metadata, spec.Bucket)
	if err != nil || len(bucket.Replication.Enabled(spec.Site)) > 0 {
		return err
	}
	if spec.Kind == schemas.JobVerify {
		if has, err := k.Metadata.HasReplicas(ctx, spec.Bucket, spec.Site); has || err != nil {
			return err
		}
	}
	return jobs.Refusal("the bucket %q has no enabled replication rule for the site %q: set one with PutBucketReplication first", spec.Bucket, spec.Site)
}

// comparison is one run.
type comparison struct {
	Kind
	run         *jobs.Run
	spec        schemas.JobSpec
	destination metadata.Destination
	reader      replicas.Reader
	rules       *metadata.Replication
	window      *jobs.Window
	// blind means that the site's credentials may write but not list, so that only the metadata counts.
	blind bool
}

func (c *comparison) verifies() bool { return c.spec.Kind == schemas.JobVerify }

// mends reports whether the job sends what it finds lacking, or in a dry run would.
func (c *comparison) mends() bool { return !c.verifies() || c.spec.Repair }

// Run implements jobs.Kind.
func (k Kind) Run(ctx context.Context, run *jobs.Run) error {
	site, err := k.Sites.Find(run.Spec.Site)
	if err != nil {
		return err
	}
	c := &comparison{Kind: k, run: run, spec: run.Spec, destination: site.Destination(), reader: site.Reader(run.Spec.Bucket), window: run.Window()}
	cursor := run.Cursor
	if cursor.Stage == "" {
		// This comes before the rules are read, so that a change in between voids the conclusion.
		if cursor, err = c.begin(ctx); err != nil {
			return err
		}
	}
	bucket, err := jobs.Bucket(ctx, k.Metadata, c.spec.Bucket)
	if err != nil {
		return err
	}
	c.rules = bucket.Replication
	run.Estimate(ctx, !c.spec.DryRun && !c.verifies() || c.spec.Deep, func(ctx context.Context) (schemas.Amount, error) { return Measure(ctx, c.Metadata, c.spec) })
	if cursor.Stage == stageWalk {
		if err := c.walk(ctx, cursor); err != nil {
			return err
		}
		cursor = jobs.Cursor{Stage: stageSettle, Premise: cursor.Premise}
		run.Record(jobs.Step{Next: cursor})
	}
	if !c.mends() || c.spec.DryRun {
		return nil
	}
	return c.settle(ctx, cursor)
}

func (c *comparison) begin(ctx context.Context) (jobs.Cursor, error) {
	cursor := jobs.Cursor{Stage: stageWalk}
	coverage, err := c.Metadata.Coverage(ctx)
	for _, covered := range coverage {
		if covered.Site == c.spec.Site && covered.Bucket == c.spec.Bucket {
			cursor.Premise = string(covered.Since)
		}
	}
	if err != nil || !c.verifies() {
		return cursor, err
	}
	return cursor, c.window.Drain(ctx, time.Now().Add(Grace))
}

func (c *comparison) walk(ctx context.Context, from jobs.Cursor) error {
	if !c.verifies() {
		for _, err := range c.reader.List(ctx, c.spec.Prefix, from.Listing) {
			if refusal, ok := errors.AsType[*schemas.Error](err); ok && refusal.Code == "AccessDenied" {
				c.blind = true
				c.run.Note("The site would not be listed (" + refusal.Error() + "), so the backfill went by Afterbeat's own records.")
			} else if err != nil {
				return err
			}
			break
		}
	}
	return jobs.Walk(ctx, c.run, c.pairs(from), c.visit)
}

// Measure counts the versions that a job is to go through.
func Measure(ctx context.Context, store *metadata.Store, spec schemas.JobSpec) (total schemas.Amount, err error) {
	for r := (metadata.Range{Bucket: spec.Bucket, Prefix: spec.Prefix, Limit: measurePage}); ; {
		var amount schemas.Amount
		amount, r.From, err = store.Measure(ctx, r, spec.CurrentOnly)
		if total.Add(amount); err != nil || r.From == "" {
			return total, err
		}
	}
}

// settle waits for what was sent, and reports what did not arrive.
func (c *comparison) settle(ctx context.Context, cursor jobs.Cursor) error {
	// An older version that arrives makes the current one PENDING again, so there are two rounds.
	for range 2 {
		if err := c.window.Drain(ctx, time.Time{}); err != nil {
			return err
		}
	}
	if cursor.Stage == stageSettle {
		if err := ReportStopped(ctx, c.Metadata, c.run, schemas.Failed, cursor); err != nil {
			return err
		}
		cursor = jobs.Cursor{Stage: stageHeld, Premise: cursor.Premise}
	}
	// A verify has reported the held deletes as differences.
	if !c.verifies() {
		if err := ReportStopped(ctx, c.Metadata, c.run, schemas.Held, cursor); err != nil {
			return err
		}
	}
	// What has FAILED or is held keeps the recovery point back by itself. What a repair has left does not.
	progress := c.run.Progress()
	if progress.Remaining > progress.Found[schemas.FindingExtra]+progress.Found[schemas.FindingFailed] || c.spec.CurrentOnly ||
		slices.ContainsFunc(c.rules.Enabled(c.spec.Site), func(rule metadata.Rule) bool { return !strings.HasPrefix(rule.Prefix, c.spec.Prefix) }) {
		return nil
	}
	return c.Metadata.Covered(ctx, metadata.Coverage{Site: c.spec.Site, Bucket: c.spec.Bucket, Since: metadata.Stamp(cursor.Premise)})
}

// ReportStopped lists the replicas in the job's range that are FAILED, or HELD.
func ReportStopped(ctx context.Context, store *metadata.Store, run *jobs.Run, status schemas.Status, cursor jobs.Cursor) error {
	selection := schemas.Selection{Site: run.Spec.Site, Bucket: run.Spec.Bucket, Prefix: run.Spec.Prefix}
	after := metadata.Position{Bucket: run.Spec.Bucket, Site: run.Spec.Site, Key: cursor.From, Version: metadata.Stamp(cursor.Listing)}
	for {
		stopped, err := store.Select(ctx, status, selection, after, failurePage)
		if err != nil || len(stopped) == 0 {
			return err
		}
		after = stopped[len(stopped)-1].Position()
		cursor.From, cursor.Listing = after.Key, string(after.Version)
		step := jobs.Step{Next: cursor, Remaining: int64(len(stopped))}
		for _, r := range stopped {
			step.Findings = append(step.Findings, schemas.Finding{
				Kind: schemas.FindingFailed, Bucket: r.Bucket, Key: r.Key, VersionID: string(r.Version), Size: r.Size,
				Detail: cmp.Or(r.Error, "the delete guard holds this delete"),
			})
		}
		run.Record(step)
	}
}
