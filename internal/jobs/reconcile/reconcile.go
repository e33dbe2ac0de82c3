// Package reconcile owns the job that holds a pool's locations against the metadata, and with it the
// objects that are imported in place.
package reconcile

import (
	"context"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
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
	_, err := jobs.Bucket(ctx, k.Metadata, spec.Bucket)
	return err
}

// Run implements jobs.Kind.
func (k Kind) Run(context.Context, *jobs.Run) error {
	return jobs.Refusal("this build cannot reconcile")
}

// TakeUp implements moves.Imports.
func (k Kind) TakeUp(context.Context, *jobs.Run, []string) error {
	return jobs.Refusal("this build cannot take up imported objects")
}
