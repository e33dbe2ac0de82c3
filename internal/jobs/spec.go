package jobs

import (
	"context"
	"errors"
	"maps"
	"slices"
	"unicode/utf8"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Refusal returns the error for a spec that cannot run.
func Refusal(format string, args ...any) error {
	return schemas.Errorf(schemas.Refused, schemas.CodeBadRequest, format, args...)
}

// Takes refuses a spec that sets any option but the named ones.
func Takes(spec schemas.JobSpec, options ...string) error {
	set := map[string]bool{
		"currentOnly": spec.CurrentOnly, "deep": spec.Deep, "repair": spec.Repair, "ignoreExtra": spec.IgnoreExtra, "at": !spec.At.IsZero(),
		"site": spec.Site != "", "pool": spec.Pool != "", "location": spec.Location != "", "concurrency": spec.Concurrency != 0,
		"latest": spec.Latest, "sync": spec.Sync, "excess": spec.Excess, "force": spec.Force, "unknown": spec.Unknown, "version": spec.Version != 0,
	}
	for _, name := range slices.Sorted(maps.Keys(set)) {
		if set[name] && !slices.Contains(options, name) {
			return Refusal("%s does not take the option %s", spec.Kind, name)
		}
	}
	return nil
}

// Bucket returns the bucket that a spec names, or the error to refuse the spec with.
func Bucket(ctx context.Context, store *metadata.Store, name string) (metadata.Bucket, error) {
	bucket, err := metadata.Bucket{}, metadata.ErrNoBucket
	if utf8.ValidString(name) && !slices.Contains([]byte(name), 0) {
		bucket, err = store.Bucket(ctx, name)
	}
	if errors.Is(err, metadata.ErrNoBucket) {
		err = schemas.Errorf(schemas.Missing, schemas.CodeNoSuchBucket, "there is no bucket %.64q", name)
	}
	return bucket, err
}
