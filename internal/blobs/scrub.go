package blobs

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/health"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// scrubRounds is how often a scrub reads a copy whose mirrors keep changing.
const scrubRounds = 3

// Meter wraps the streams that a scrub reads.
type Meter func(io.Reader) io.Reader

func (m Meter) on(stream io.Reader) io.Reader {
	if m == nil {
		return stream
	}
	return m(stream)
}

// Scrub asks for one part of a version to be read wherever it is kept.
type Scrub struct {
	Parts []metadata.Part
	Part  int
	// Spares are the last resort of a repair.
	Spares []Spare
	DryRun bool
	Meter  Meter
}

// Flaw is something that a scrub has found.
type Flaw struct {
	// Kind is missing, differs, lost, or failed for what could not be checked.
	Kind     schemas.FindingKind
	Location string
	Detail   string
	// Repaired means that good bytes are in its place, and Dropped that enough other copies are.
	Repaired, Dropped bool
}

// scrubbing is a Scrub under way.
type scrubbing struct {
	*Blobs
	Scrub
	blob  metadata.Blob
	pool  placement.Pool
	flaws []Flaw
}

// finding is what a scrub has read of one copy.
type finding struct {
	metadata.Copy
	// err is nil if the copy, or one of its mirrors, is good.
	err error
	// bad has the mirrors that are not, with the cause.
	bad []badMirror
}

type badMirror struct {
	mountpath string
	cause     error
}

// Scrub reads every copy of a blob, and every mirror of each, and puts right what is wrong. An error is the metadata's.
func (b *Blobs) Scrub(ctx context.Context, scrub Scrub) ([]Flaw, error) {
	s := &scrubbing{Blobs: b, Scrub: scrub}
	err := s.run(ctx)
	if errors.Is(err, metadata.ErrNoBlob) {
		return nil, nil
	}
	return s.flaws, cmp.Or(ctx.Err(), err)
}

func (s *scrubbing) run(ctx context.Context) (err error) {
	switch s.blob, err = s.Summed(ctx, s.Parts[s.Part].Blob); {
	case errors.Is(err, ErrDamaged), errors.Is(err, ErrUnavailable):
		s.flaws = append(s.flaws, Flaw{Kind: schemas.FindingFailed, Detail: "an imported object could not be read for its checksums: " + err.Error()})
		return nil
	case err != nil || s.blob.Unused:
		return err
	}
	if s.pool, err = s.Pool(s.blob.Pool); err != nil {
		return err
	}
	var good []metadata.Copy
	var damaged []finding
	for _, c := range s.blob.Copies {
		if s.pool.Location(c.Location).State == schemas.LocationMaintenance || s.Gone(s.pool, c.Location) && !c.Damaged && !c.Inline() {
			continue
		}
		switch f := s.examine(ctx, c); {
		case f.err == nil:
			if good = append(good, c); c.Damaged && !s.DryRun {
				err = s.SetDamaged(ctx, s.blob, c, false)
			}
			s.tendMirrors(ctx, f)
		case errors.Is(f.err, ErrDamaged), c.Damaged, len(f.bad) > 0:
			damaged = append(damaged, f)
		default:
			s.flaws = append(s.flaws, Flaw{Kind: schemas.FindingFailed, Location: c.Location, Detail: "it could not be checked: " + f.err.Error()})
		}
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
	}
	for _, f := range damaged {
		if err := s.mend(ctx, f, good); err != nil {
			return err
		}
	}
	return nil
}

// examine trusts no digest that a location has stored.
func (s *scrubbing) examine(ctx context.Context, c metadata.Copy) finding {
	f := finding{Copy: c}
	h, err := s.home(c.Location)
	switch {
	case c.Inline() && int64(len(c.Body)) != s.blob.Size:
		f.err = wrongSize(s.blob, c, int64(len(c.Body)))
	case c.Inline():
		f.err = s.checkBytes(s.blob, c, bytes.NewReader(c.Body))
	case err != nil:
		f.err = err
	case !h.readable():
		f.err = cmp.Or(h.breaker.Bars(health.Read), ErrUnavailable)
	default:
		if disks, ok := h.Store.(backend.Disks); ok {
			return s.examineMirrors(ctx, h, disks, c)
		}
		var stat backend.Stat
		if stat, f.err = s.stat(ctx, h, s.blob, c); f.err == nil && stat.Size != s.blob.Size {
			f.err = wrongSize(s.blob, c, stat.Size)
		} else if f.err == nil && s.blob.Size > 0 {
			f.err = s.readWhole(ctx, h, s.blob, c, s.Meter)
		}
	}
	return f
}

// examineMirrors begins again if it finds fault with files that a resilver has moved since they were listed.
func (s *scrubbing) examineMirrors(ctx context.Context, h *home, disks backend.Disks, c metadata.Copy) (f finding) {
	var read []backend.Mirror
	for round := range scrubRounds {
		mirrors, err := disks.Mirrors(ctx, c.Name)
		if err = s.answered(ctx, h, s.blob, err); err != nil {
			return finding{Copy: c, err: err}
		}
		if round > 0 && slices.EqualFunc(mirrors, read, func(a, b backend.Mirror) bool { return a.Mountpath == b.Mountpath }) {
			break
		}
		if f, read = s.readMirrors(ctx, c, mirrors), mirrors; len(f.bad) == 0 {
			break
		}
	}
	return f
}

func (s *scrubbing) readMirrors(ctx context.Context, c metadata.Copy, mirrors []backend.Mirror) finding {
	f := finding{Copy: c}
	good := false
	for _, mirror := range mirrors {
		if mirror.Disabled && good {
			continue
		}
		err := s.checkMirror(ctx, s.blob, c, mirror, s.Meter)
		if good = good || err == nil; err != nil && !mirror.Disabled {
			f.bad = append(f.bad, badMirror{mirror.Mountpath, err})
		}
		// It is known to be damaged only if each has been read.
		if f.err == nil || errors.Is(f.err, ErrDamaged) {
			f.err = err
		}
	}
	if f.err = cmp.Or(unproven(mirrors, f.err), f.err); good {
		f.err = nil
	}
	return f
}

// goodBytes reads the blob from wherever each block passes its checksum. It leaves the marking of copies to the scrub.
func (s *scrubbing) goodBytes(ctx context.Context) (*Reader, error) {
	span := schemas.Span{Length: s.blob.Size}
	for _, part := range s.Parts[:s.Part] {
		span.Offset += part.Size
	}
	return s.open(&Reader{ctx: ctx, spares: s.Spares, yields: true, quiet: true}, s.Parts, span)
}

// tendMirrors is for a copy that has a good mirror. It repairs the others first, so that none is made from a bad one.
func (s *scrubbing) tendMirrors(ctx context.Context, f finding) {
	disks, ok := s.Disks(f.Location)
	if !ok || f.Name == "" {
		return
	}
	// Until its repair, a resilver may have copied a bad one.
	for round := 1; len(f.bad) > 0 && s.repairMirrors(ctx, disks, f) && round < scrubRounds; round++ {
		f = s.examine(ctx, f.Copy)
	}
	tended, err := disks.Tend(ctx, f.Name, backend.TendOptions{DryRun: s.DryRun})
	for range tended.Restored.Count + tended.Mirrored.Count {
		s.flaws = append(s.flaws, Flaw{Kind: schemas.FindingMissing, Location: f.Location, Detail: "a mountpath lacks its mirror", Repaired: !s.DryRun})
	}
	if err != nil && !errors.Is(err, backend.ErrNotFound) {
		s.flaws = append(s.flaws, Flaw{Kind: schemas.FindingFailed, Location: f.Location, Detail: "its mirrors could not be made complete: " + err.Error()})
	}
}

// repairMirrors reports whether none of the bad mirrors is left.
func (s *scrubbing) repairMirrors(ctx context.Context, disks backend.Disks, f finding) (all bool) {
	all = true
	for _, bad := range f.bad {
		flaw := Flaw{Kind: schemas.FindingDiffers, Location: f.Location, Detail: "the mirror on " + bad.mountpath + ": " + bad.cause.Error()}
		var err error
		if !s.DryRun {
			err = s.repairMirror(ctx, disks, f.Name, bad.mountpath)
		}
		if errors.Is(err, backend.ErrNotFound) {
			continue // it has moved or gone since it was listed
		}
		if flaw.Repaired = err == nil && !s.DryRun; err != nil {
			flaw.Detail += "; its repair failed: " + err.Error()
		}
		s.flaws, all = append(s.flaws, flaw), all && flaw.Repaired
	}
	return all
}

func (s *scrubbing) repairMirror(ctx context.Context, disks backend.Disks, name, mountpath string) error {
	body, err := s.goodBytes(ctx)
	if err != nil {
		return errors.New(err.Error()) // a source that is not found is no mirror that has gone
	}
	defer body.Close()
	stream := &tracked{Reader: body}
	if err = disks.RepairMirror(ctx, name, mountpath, stream, s.blob.Size, s.blob.MD5); stream.failure() != nil {
		return errors.New(stream.failure().Error())
	}
	return err
}

// mend deals with a copy that has no good bytes: it goes if the factor does without it, and is otherwise written anew.
func (s *scrubbing) mend(ctx context.Context, f finding, good []metadata.Copy) error {
	if now, err := s.metadata.Blob(ctx, s.blob.Name); err != nil || now.Unused || !slices.ContainsFunc(now.Copies, f.Is) {
		return err // it was removed on purpose
	}
	flaw := Flaw{Kind: schemas.FindingDiffers, Location: f.Location, Detail: f.err.Error()}
	if errors.Is(f.err, errMissing) {
		flaw.Kind = schemas.FindingMissing
	}
	witnesses := slices.DeleteFunc(slices.Clone(good), func(c metadata.Copy) bool { return !s.pool.Location(c.Location).Active() })
	var err error
	switch {
	case f.Object != "":
		flaw.Detail += "; it is an imported object, which a scrub never replaces: run reconcile"
	case s.DryRun && len(good) == 0:
		var body *Reader
		if body, err = s.goodBytes(ctx); err == nil {
			_, err = body.WriteTo(io.Discard)
			_ = body.Close() // it was only read
		}
	case s.DryRun:
	case len(witnesses) >= s.pool.Factor:
		err = s.metadata.Retire(ctx, metadata.Retirement{
			Blob: s.blob.Name, Copy: f.Copy, Witnesses: witnesses, MapVersion: s.pool.Version, Forget: s.Gone(s.pool, f.Location),
		})
		flaw.Dropped = err == nil
	default:
		err = s.replace(ctx, f.Copy)
		flaw.Repaired = err == nil
	}
	switch h := s.known()[f.Location]; {
	case (flaw.Repaired || flaw.Dropped) && f.Name != "" && !s.Gone(s.pool, f.Location) && h.readable():
		// Files that differ would hold up a detach. If this fails, collection comes to them.
		_ = s.remove(ctx, h, []metadata.Stray{f.Stray()})
	case errors.Is(err, metadata.ErrCopiesChanged):
		now, err := s.metadata.Blob(ctx, s.blob.Name)
		if flaw.Repaired = err == nil && !slices.ContainsFunc(now.Copies, f.Is); err != nil { // healing was first
			return err
		}
	case errors.Is(err, ErrDamaged) && len(good) == 0:
		flaw.Kind, flaw.Detail = schemas.FindingLost, flaw.Detail+", and no mirror, copy or replica has its bytes"
	case err != nil:
		flaw.Detail += "; its repair failed: " + err.Error()
	}
	s.flaws = append(s.flaws, flaw)
	if s.DryRun || flaw.Repaired || flaw.Dropped || !errors.Is(f.err, ErrDamaged) {
		return nil
	}
	return s.SetDamaged(ctx, s.blob, f.Copy, true)
}

// replace writes a copy under a new name, so the old bytes go only once the new ones have the blob's digest.
func (s *scrubbing) replace(ctx context.Context, old metadata.Copy) error {
	h, err := s.home(old.Location)
	if err != nil {
		return err
	}
	if cause := h.breaker.Bars(health.Write); cause != nil {
		return cause
	}
	body, err := s.goodBytes(ctx)
	if err != nil {
		return err
	}
	defer body.Close()
	sums := s.newSummer(body, s.blob.Size)
	c, err := s.writeCopy(ctx, h, &tracked{Reader: sums}, s.blob.Size)
	if err != nil {
		return err
	}
	if bytes.Equal(sums.md5.Sum(nil), s.blob.MD5) {
		err = s.metadata.ReplaceCopy(ctx, s.blob.Name, old, c)
	} else {
		err = fmt.Errorf("%w: the blocks of blob %s pass their checksums, and do not have its digest", ErrDamaged, s.blob.Name)
	}
	s.releaseCopy(ctx, c, s.blob.Size, err == nil)
	return err
}
