// Package reconcile owns the job that holds a pool's locations against the metadata, and with it the
// objects that are imported in place. A listing only raises a doubt: whatever is done or reported rests on
// the location's answer about the one blob or object, and an error concludes nothing.
package reconcile

import (
	"context"
	"errors"
	"slices"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/internal/jobs/moves"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// The stages of a location in a reconcile.
const (
	stageBlobs   = "blobs"
	stageObjects = "objects"
)

// Kind is reconcile, and a rebalance's way to take up imported objects.
type Kind struct {
	Metadata *metadata.Store
	Blobs    *blobs.Blobs
}

// Check implements jobs.Kind.
func (k Kind) Check(ctx context.Context, spec schemas.JobSpec) error {
	if err := jobs.Takes(spec); err != nil {
		return err
	}
	if spec.Bucket == "" {
		return jobs.Refusal("reconcile needs a bucket")
	}
	_, err := jobs.Bucket(ctx, k.Metadata, spec.Bucket)
	return err
}

// Run implements jobs.Kind.
func (k Kind) Run(ctx context.Context, run *jobs.Run) error {
	bucket, err := jobs.Bucket(ctx, k.Metadata, run.Spec.Bucket)
	if err != nil {
		return err
	}
	t := &tour{Kind: k, run: run, spec: run.Spec, pools: []string{bucket.Pool}, firstStage: stageBlobs}
	locations, err := t.locations(ctx)
	if err != nil {
		return err
	}
	err = t.each(ctx, locations, func(ctx context.Context, s *survey, cursor jobs.Cursor) error {
		if cursor.Stage == stageBlobs {
			if err := s.walkBlobs(ctx, cursor); err != nil {
				return err
			}
			cursor.Stage, cursor.From, cursor.Listing = stageObjects, "", ""
			run.Record(jobs.Step{Next: cursor})
		}
		return s.walkObjects(ctx, cursor)
	})
	if errors.Is(err, metadata.ErrNoBucket) {
		return errors.New("the bucket has been deleted")
	}
	return err
}

// TakeUp implements moves.Imports.
func (k Kind) TakeUp(ctx context.Context, run *jobs.Run, pools []string) error {
	t := &tour{Kind: k, run: run, spec: run.Spec, pools: pools, firstStage: moves.StageImports}
	locations, err := t.locations(ctx)
	if err != nil {
		return err
	}
	var importing []string
	for _, name := range locations {
		imported, err := k.Metadata.ImportedCopies(ctx, name, "", "", 1)
		if err != nil {
			return err
		}
		if len(imported) > 0 && slices.Contains([]string{"", name}, run.Spec.Location) {
			importing = append(importing, name)
		}
	}
	return t.each(ctx, importing, func(ctx context.Context, s *survey, cursor jobs.Cursor) error { return s.walkObjects(ctx, cursor) })
}
