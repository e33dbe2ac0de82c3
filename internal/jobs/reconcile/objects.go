package reconcile

import (
	"context"
	"iter"
	"strings"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// root returns what a location puts before the keys of the job's bucket.
func (t *tour) root(at blobs.Location) string {
	if at.BucketMatch || t.spec.Bucket == "" {
		return ""
	}
	return t.spec.Bucket + "/"
}

// adopts reports whether new objects are imported from a location. Those of a site are replicas.
func (t *tour) adopts(at blobs.Location) bool {
	if t.takesUp() || at.Shelf == nil || at.Shared {
		return false
	}
	pool, err := t.Blobs.Pool(t.pools[0])
	return err == nil && pool.Has(at.Name) && pool.Location(at.Name).Active()
}

// walkObjects holds the location's plain objects against its imported copies.
func (s *survey) walkObjects(ctx context.Context, cursor jobs.Cursor) error {
	if s.at.Shelf == nil {
		return nil
	}
	prefix := s.root(s.at) + s.spec.Prefix
	pages := func(ctx context.Context, resume string) iter.Seq2[[]backend.Object, error] {
		return s.at.Shelf.Objects(ctx, prefix, resume)
	}
	return jobs.Walk(ctx, s.run, jobs.Merge[metadata.LocatedCopy, backend.Object]{
		Backend: "the location " + s.at.Name,
		Page: func(ctx context.Context, from string) ([]metadata.LocatedCopy, error) {
			return s.Metadata.ImportedCopies(ctx, s.at.Name, prefix, from, copyPage)
		},
		Key: func(c metadata.LocatedCopy) string { return c.Object },
		List: func(ctx context.Context, resume string) iter.Seq2[backend.Object, error] {
			return list(ctx, s, pages, resume, func(object backend.Object) string { return object.Resume })
		},
		Place:  func(object backend.Object) (string, string) { return object.Key, object.Resume },
		Sorts:  s.at.Shelf.Sorts,
		Extras: s.adopts(s.at),
	}.Pairs(cursor), s.visitObject)
}

func (s *survey) visitObject(ctx context.Context, _ *jobs.Visit, p jobs.Pair[metadata.LocatedCopy, backend.Object]) (jobs.Step, error) {
	if p.Own == nil {
		v := s.newVisit(p.Next, s.spec.Bucket, strings.TrimPrefix(p.Key, s.root(s.at)), p.Listed.Size)
		return v.end(v.adopt(ctx, *p.Listed))
	}
	c := *p.Own
	if !s.concerns(c) {
		return jobs.Step{Next: p.Next}, nil
	}
	v := s.newVisit(p.Next, c.Bucket, c.Key, c.Size)
	if !s.takesUp() { // a rebalance counts the blob in its own walk
		v.step.Done = v.amount()
	}
	if p.Listed != nil && unchanged(c, *p.Listed) && !c.Damaged {
		return v.step, nil
	}
	return v.end(v.doubtObject(ctx, c))
}

func unchanged(c metadata.LocatedCopy, object backend.Object) bool {
	return object.ETag == c.ETag && object.Size == c.Size && object.Modified.Equal(c.Modified)
}

// described is a plain object in full.
type described struct {
	backend.Object
	description backend.Description
}

// look returns the object that a location has under a key now, or nil.
func look(ctx context.Context, at blobs.Location, key string) (*described, error) {
	return ask(ctx, at.Name, func(ctx context.Context) (d described, err error) {
		d.Object, d.description, err = at.Shelf.Object(ctx, key)
		return d, err
	})
}

// doubtObject looks at an imported copy that the listing has not borne out.
func (v *visit) doubtObject(ctx context.Context, c metadata.LocatedCopy) error {
	blob, seen, err := v.current(ctx, c.Blob, c.Copy)
	if err != nil || !v.inPools(blob) {
		return err
	}
	c.Copy = seen
	object, err := look(ctx, v.at, c.Object)
	if err != nil {
		return err
	}
	changed := object != nil && !unchanged(c, object.Object)
	if changed && v.takesUp() {
		if done, err := v.update(ctx, blob, seen, *object); done || err != nil {
			return err
		}
	}
	if object != nil && !changed && !c.Damaged {
		return nil
	}
	switch d, err := v.check(ctx, c.Blob, seen); {
	case err != nil:
		return err
	case d == nil && changed:
		// Its bytes are as good as they were, so it still counts.
		_, wayOut, err := v.importTrouble(ctx, blob, false)
		v.leave(schemas.FindingDiffers, "the imported object has the same bytes, but has been written again or had its metadata changed"+wayOut)
		return err
	case d == nil:
		return nil
	default:
		if object == nil && v.spec.Sync {
			if done, err := v.drop(ctx, *d); done || err != nil {
				return err
			}
		}
		return v.mend(ctx, *d, object == nil)
	}
}

// importTrouble says what has become of an imported object, and what an operator can do about it.
func (v *visit) importTrouble(ctx context.Context, blob metadata.Blob, gone bool) (detail, wayOut string, err error) {
	holders, err := v.Metadata.Holders(ctx, blob)
	if detail = "the imported object has changed on its backend"; gone {
		detail = "the imported object is gone from its backend"
	}
	switch {
	case len(holders) == 0:
		wayOut = ": the key is deleted or overwritten here, but keys that were copied from it need these bytes"
	case gone:
		wayOut = ": put it back, or remove it here with rebalance --sync"
	case holders[0].Latest:
		wayOut = ": take it up with rebalance --latest"
	default:
		wayOut = ": the key has a newer version here, so put the object back, or delete the version " + holders[0].PublicID()
	}
	return detail, wayOut, err
}
