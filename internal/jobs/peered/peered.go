// Package peered owns the jobs on a site where that site is a peer: backfill and verify, by range digests.
// Like those on other sites they send nothing themselves, and they never remove a version there.
package peered

import (
	"context"
	"iter"
	"time"

	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/internal/jobs/compare"
	"github.com/afterbeat/afterbeat/internal/patience"
	"github.com/afterbeat/afterbeat/internal/peers"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	stageWalk   = "walk"
	stageSettle = "settle"
)

// Kind runs a job whose site is a peer, and hands any other to Otherwise.
type Kind struct {
	Peers     *peers.Service
	Otherwise jobs.Kind
}

// Check implements jobs.Kind.
func (k Kind) Check(ctx context.Context, spec schemas.JobSpec) error {
	if _, peer := k.Peers.Site(spec.Site); peer && spec.Kind == schemas.JobRestore {
		return jobs.Refusal("the site %q is a peer, which sends a bucket back by itself: create the bucket here with versioning, "+
			"and give the peer's bucket a replication rule for this installation", spec.Site)
	}
	return k.Otherwise.Check(ctx, spec)
}

// comparison is one run.
type comparison struct {
	*peers.Service
	run    *jobs.Run
	spec   schemas.JobSpec
	bucket metadata.Bucket
	link   peers.Link
	window *jobs.Window
}

func (c *comparison) verifies() bool { return c.spec.Kind == schemas.JobVerify }

// mends reports whether the job sends what it finds lacking, or in a dry run would.
func (c *comparison) mends() bool { return !c.verifies() || c.spec.Repair }

// Run implements jobs.Kind.
func (k Kind) Run(ctx context.Context, run *jobs.Run) (err error) {
	if _, peer := k.Peers.Site(run.Spec.Site); !peer {
		return k.Otherwise.Run(ctx, run)
	}
	c := &comparison{Service: k.Peers, run: run, spec: run.Spec, window: run.Window()}
	if c.bucket, err = jobs.Bucket(ctx, c.Metadata, c.spec.Bucket); err != nil {
		return err
	}
	if len(c.bucket.Replication.Enabled(c.spec.Site)) == 0 {
		return jobs.Refusal("the bucket %q has no enabled replication rule for the peer %q", c.spec.Bucket, c.spec.Site)
	}
	if c.link, err = c.Link(ctx, c.spec.Bucket, c.spec.Site); err != nil {
		return err
	}
	sends, cursor := c.mends() && !c.spec.DryRun, run.Cursor
	if cursor.Stage == "" && sends {
		_, err = c.Metadata.Retry(ctx, schemas.Selection{Site: c.spec.Site, Bucket: c.spec.Bucket, Prefix: c.spec.Prefix})
	}
	if cursor.Stage == "" && err == nil && c.verifies() {
		run.Note("What only the peer has is its own, and is not counted as a difference.")
		err = c.window.Drain(ctx, time.Now().Add(compare.Grace))
	}
	if err != nil {
		return err
	}
	run.Estimate(ctx, sends && !c.verifies() || c.spec.Deep, func(ctx context.Context) (schemas.Amount, error) { return compare.Measure(ctx, c.Metadata, c.spec) })
	if cursor.Stage != stageSettle {
		items := func(ctx context.Context) iter.Seq2[item, error] { return c.items(ctx, cursor) }
		if err := jobs.Walk(ctx, run, items, c.visit); err != nil {
			return err
		}
		cursor = jobs.Cursor{Stage: stageSettle}
		run.Record(jobs.Step{Next: cursor})
	}
	if !sends {
		return nil
	}
	if err := c.window.Drain(ctx, time.Time{}); err != nil {
		return err
	}
	return compare.ReportStopped(ctx, c.Metadata, run, schemas.Failed, cursor)
}

// item is a version, or a tombstone whose version the peer still has.
type item struct {
	// version has only its key and id if it is a tombstone.
	version metadata.Version
	// gap has no state if the peer holds the version, or is not meant to.
	gap  metadata.PeerGap
	next jobs.Cursor
}

func (c *comparison) items(ctx context.Context, from jobs.Cursor) iter.Seq2[item, error] {
	return func(yield func(item, error) bool) {
		for from.Stage = stageWalk; ; {
			var gaps []metadata.PeerGap
			page, err := patience.Call(ctx, func(ctx context.Context) (peers.Page, error) {
				gaps = nil
				return c.link.Compare(ctx, c.bucket, c.spec.Prefix, schemas.PeerEntry{Key: from.From, VersionID: from.Listing}, func(found []metadata.PeerGap) error {
					// More could not be listed, and a range can have any number of tombstones.
					gaps = append(gaps, found[:min(len(found), schemas.MaxFindings-len(gaps))]...)
					return nil
				})
			})
			if err != nil {
				yield(item{}, err)
				return
			}
			ofVersions := map[schemas.PeerEntry]metadata.PeerGap{}
			for _, gap := range gaps {
				if gap.Revision != "" {
					ofVersions[gap.PeerEntry] = gap
				} else if !yield(item{version: metadata.Version{Bucket: c.spec.Bucket, Key: gap.Key, ID: metadata.Stamp(gap.VersionID)}, gap: gap, next: from}, nil) {
					return
				}
			}
			for _, v := range page.Versions {
				from.From, from.Listing = v.Key, string(v.ID)
				if !yield(item{version: v, gap: ofVersions[peers.EntryOf(v)], next: from}, nil) {
					return
				}
			}
			if page.Last() {
				return
			}
		}
	}
}
