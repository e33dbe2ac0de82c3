// Package restore owns the job that rebuilds a bucket from what a site holds.
package restore

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"sync"
	"sync/atomic"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/internal/replicas"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Kind is restore.
type Kind struct {
	Metadata *metadata.Store
	Blobs    *blobs.Blobs
	Gateway  *gateway.Gateway
	Sites    replicas.Sites
}

// Check implements jobs.Kind.
func (k Kind) Check(ctx context.Context, spec schemas.JobSpec) error {
	if err := jobs.Takes(spec, "site", "at"); err != nil {
		return err
	}
	site, err := k.Sites.Find(spec.Site)
	if err != nil {
		return err
	}
	if err := gateway.ValidateBucketName(spec.Bucket); err != nil {
		return err
	}
	if spec.At.After(k.Metadata.Now()) {
		return jobs.Refusal("the time to restore to is in the future")
	}
	if other, err := k.Gateway.OtherOwner(ctx, spec.Bucket, site); err != nil {
		return err
	} else if other != "" {
		return jobs.Refusal("the site %q holds the replicas of the bucket %q: restore under that name, or on another installation", site.Name, other)
	}
	bucket, err := k.Metadata.Bucket(ctx, spec.Bucket)
	if errors.Is(err, metadata.ErrNoBucket) {
		return nil
	}
	if err != nil || bucket.Versioning == metadata.VersioningEnabled {
		return err
	}
	versions, err := k.Metadata.Versions(ctx, metadata.Range{Bucket: spec.Bucket, Limit: 1}, "")
	if err == nil && len(versions) > 0 {
		err = jobs.Refusal("the bucket %q has objects and no versioning: enable that first, so that a restore replaces nothing", spec.Bucket)
	}
	return err
}

// restoration is one run.
type restoration struct {
	Kind
	run    *jobs.Run
	spec   schemas.JobSpec
	site   replicas.Site
	reader replicas.Reader
	// pool makes the bucket when it is first needed, so that a mistyped name leaves none.
	pool func() (string, error)
	// anyInTime is whether this run has met a key that existed at the operator's time.
	anyInTime atomic.Bool
}

// Run implements jobs.Kind.
func (k Kind) Run(ctx context.Context, run *jobs.Run) error {
	site, err := k.Sites.Find(run.Spec.Site)
	if err != nil {
		return err
	}
	r := &restoration{Kind: k, run: run, spec: run.Spec, site: site, reader: site.Reader(run.Spec.Bucket)}
	r.pool = sync.OnceValues(func() (string, error) { return r.prepareBucket(ctx) })
	run.Estimate(ctx, !r.spec.DryRun, r.measure)
	list := func(ctx context.Context) iter.Seq2[backend.History, error] {
		return r.reader.List(ctx, r.spec.Prefix, run.Cursor.Listing)
	}
	switch err := jobs.Walk(ctx, run, list, r.visit); {
	case err != nil:
		return err
	case run.Progress().Done.Count == 0:
		return fmt.Errorf("the site %s has nothing under %q in its bucket %q: check the names, and the location's bucketMatch",
			site.Name, site.Key(r.spec.Bucket, r.spec.Prefix), site.Bucket)
	case !r.anyInTime.Load() && run.Cursor == jobs.Cursor{} && !r.spec.At.IsZero():
		return errors.New("all that the site has was written after that time")
	default:
		return nil
	}
}

func (r *restoration) prepareBucket(ctx context.Context) (pool string, err error) {
	bucket, err := r.Metadata.Bucket(ctx, r.spec.Bucket)
	if errors.Is(err, metadata.ErrNoBucket) {
		bucket.Pool, err = placement.DefaultPool, r.Gateway.CreateBucket(ctx, r.spec.Bucket, "")
	}
	if err == nil && bucket.Versioning != metadata.VersioningEnabled {
		err = r.Gateway.SetVersioning(ctx, r.spec.Bucket, metadata.VersioningEnabled)
	}
	return bucket.Pool, err
}

func (r *restoration) measure(ctx context.Context) (total schemas.Amount, err error) {
	for history, err := range r.reader.List(ctx, r.spec.Prefix, "") {
		if err != nil {
			return total, err
		}
		total.Add(amountOf(history))
	}
	return total, nil
}

func amountOf(history backend.History) (amount schemas.Amount) {
	for _, listed := range history.Versions {
		amount.Add(schemas.Amount{Count: 1, Bytes: listed.Size})
	}
	return amount
}
