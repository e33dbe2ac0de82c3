package reconcile

import (
	"context"
	"iter"
	"strings"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// walkBlobs holds the blobs of ours on the location against its copies.
func (s *survey) walkBlobs(ctx context.Context, cursor jobs.Cursor) error {
	return jobs.Walk(ctx, s.run, jobs.Merge[metadata.LocatedCopy, backend.Stored]{
		Backend: "the location " + s.at.Name,
		Page: func(ctx context.Context, from string) ([]metadata.LocatedCopy, error) {
			// Names are text to the database, which has no NUL.
			return s.Metadata.NamedCopies(ctx, s.at.Name, strings.ReplaceAll(from, "\x00", "\x01"), copyPage)
		},
		Key: func(c metadata.LocatedCopy) string { return c.Name },
		List: func(ctx context.Context, resume string) iter.Seq2[backend.Stored, error] {
			return list(ctx, s, s.at.Store.Blobs, resume, func(stored backend.Stored) string { return stored.Resume })
		},
		Place:  func(stored backend.Stored) (string, string) { return stored.Name, stored.Resume },
		Sorts:  func(string) bool { return s.at.Store.Sorted() },
		Extras: true,
	}.Pairs(cursor), s.visitBlob)
}

func (s *survey) visitBlob(ctx context.Context, _ *jobs.Visit, p jobs.Pair[metadata.LocatedCopy, backend.Stored]) (jobs.Step, error) {
	if p.Own == nil {
		v := s.newVisit(p.Next, s.spec.Bucket, "", p.Listed.Size)
		return v.end(v.stranger(ctx, p.Key))
	}
	c := *p.Own
	if !s.concerns(c) {
		return jobs.Step{Next: p.Next}, nil
	}
	v := s.newVisit(p.Next, c.Bucket, c.Key, c.Size)
	if v.step.Done = v.amount(); p.Listed != nil && p.Listed.Size == c.Size && !c.Damaged {
		return v.step, nil
	}
	return v.end(v.doubtBlob(ctx, c))
}

func (v *visit) stat(ctx context.Context, name string) (*backend.Stat, error) {
	return ask(ctx, v.at.Name, func(ctx context.Context) (backend.Stat, error) { return v.at.Store.Stat(ctx, name) })
}

// doubtBlob looks at a copy that the listing has not borne out.
func (v *visit) doubtBlob(ctx context.Context, c metadata.LocatedCopy) error {
	// This spares the bytes of a copy that is merely newer than the listing, or that has no place in it.
	stat, err := v.stat(ctx, c.Name)
	if err != nil || stat != nil && stat.Size == c.Size && !c.Damaged {
		return err
	}
	d, err := v.check(ctx, c.Blob, c.Copy)
	if d == nil || err != nil {
		return err
	}
	return v.mend(ctx, *d, stat == nil)
}

// stranger looks at a listed blob that was no copy when the metadata was read. Every name is known from before
// its bytes are written until after they are removed, so one that exists between two looks should be in either.
func (v *visit) stranger(ctx context.Context, name string) error {
	if known, err := v.Metadata.Knows(ctx, v.at.Name, name); known || err != nil {
		return err
	}
	if stat, err := v.stat(ctx, name); stat == nil {
		return err
	}
	known, err := v.Metadata.Knows(ctx, v.at.Name, name)
	if !known && err == nil {
		v.leave(schemas.FindingUnknown, "the metadata does not know the blob "+name+", which is left where it is")
	}
	return err
}
