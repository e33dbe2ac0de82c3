package reconcile

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/internal/patience"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// copyPage is how many copies are read from the metadata at a time.
const copyPage = 1000

// survey is a tour's stay at one location.
type survey struct {
	*tour
	at blobs.Location
}

// refusedError is a location's refusal to tell about one blob or object. The walk goes on without that.
type refusedError struct{ error }

// list rides out an outage, unless another location has used up the job's patience.
func list[T any](ctx context.Context, s *survey, pages patience.Pages[T], resume string, after func(T) string) iter.Seq2[T, error] {
	attempt := func(ctx context.Context, resume string) iter.Seq2[[]T, error] {
		return func(yield func([]T, error) bool) {
			for page, err := range pages(ctx, resume) {
				if err != nil && len(s.failed) > 0 && schemas.ClassOf(err) == schemas.Unavailable {
					err = schemas.Errorf(schemas.Refused, "NotRetried", "%v", err)
				}
				if !yield(page, err) {
					return
				}
			}
		}
	}
	return func(yield func(T, error) bool) {
		for item, err := range patience.List(ctx, attempt, resume, after) {
			if err != nil {
				err = fmt.Errorf("%w: cannot list %s: %w", blobs.ErrUnavailable, s.at.Name, err)
			}
			if !yield(item, err) {
				return
			}
		}
	}
}

// ask returns a location's answer about one blob or object, or nil if it has none such.
func ask[T any](ctx context.Context, location string, request func(context.Context) (T, error)) (*T, error) {
	answer, err := patience.Call(ctx, func(ctx context.Context) (*T, error) {
		answer, err := request(ctx)
		if errors.Is(err, backend.ErrNotFound) {
			return nil, nil
		}
		return &answer, err
	})
	switch {
	case err == nil:
		return answer, nil
	case schemas.ClassOf(err) == schemas.Unavailable:
		return nil, fmt.Errorf("%w: location %s: %w", blobs.ErrUnavailable, location, err)
	default:
		return nil, refusedError{err}
	}
}

// visit is the look at one blob or object.
type visit struct {
	*survey
	step jobs.Step
	// about is what all of its findings have in common.
	about schemas.Finding
}

func (s *survey) newVisit(next jobs.Cursor, bucket, key string, size int64) *visit {
	return &visit{survey: s, step: jobs.Step{Next: next}, about: schemas.Finding{Bucket: bucket, Key: key, Location: s.at.Name, Size: size}}
}

func (v *visit) amount() schemas.Amount { return schemas.Amount{Count: 1, Bytes: v.about.Size} }

// tell adds a finding that asks nothing of an operator, and leave one that does.
func (v *visit) tell(kind schemas.FindingKind, detail string) *schemas.Finding {
	finding := v.about
	finding.Kind, finding.Detail = kind, detail
	v.step.Findings = append(v.step.Findings, finding)
	return &v.step.Findings[len(v.step.Findings)-1]
}

func (v *visit) leave(kind schemas.FindingKind, detail string) {
	v.tell(kind, detail)
	v.step.Remaining++
}

// end returns the visit's step. What has been removed or moved meanwhile needs no more attention.
func (v *visit) end(err error) (jobs.Step, error) {
	if refusal, ok := errors.AsType[refusedError](err); ok {
		v.leave(schemas.FindingFailed, "the location would not tell about it: "+refusal.Error())
	} else if !errors.Is(err, metadata.ErrNoBlob) && !errors.Is(err, metadata.ErrCopiesChanged) {
		return v.step, err
	}
	return v.step, nil
}

// current returns a blob and its copy as they are now, or ErrCopiesChanged if that is not in use any more.
func (v *visit) current(ctx context.Context, name string, seen metadata.Copy) (metadata.Blob, metadata.Copy, error) {
	blob, err := v.Metadata.Blob(ctx, name)
	c, has := blob.CopyOn(seen.Location)
	if err == nil && (blob.Unused || !has || !c.Is(seen)) {
		err = metadata.ErrCopiesChanged
	}
	return blob, c, err
}

// damage is a copy that its location has just disowned.
type damage struct {
	blob  metadata.Blob
	copy  metadata.Copy
	cause error
}

// check returns nil if a copy is good, and then lets it count again.
func (v *visit) check(ctx context.Context, name string, seen metadata.Copy) (*damage, error) {
	blob, c, err := v.current(ctx, name, seen)
	if err != nil {
		return nil, err
	}
	cause := v.Blobs.Check(ctx, blob, c)
	if cause == nil && c.Damaged && !v.spec.DryRun {
		return nil, v.Blobs.SetDamaged(ctx, blob, c, false)
	}
	if !errors.Is(cause, blobs.ErrDamaged) {
		return nil, cause
	}
	// A row goes before its bytes do, so one that is still there has not been removed on purpose.
	blob, c, err = v.current(ctx, name, seen)
	return &damage{blob: blob, copy: c, cause: cause}, err
}
