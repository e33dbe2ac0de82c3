package file

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"sync"

	"github.com/afterbeat/afterbeat/schemas"
)

// Write implements backend.Store. It returns once the blob is synced on as many mountpaths as the mirror, or on
// all that are active if those are fewer. It goes round a disk that fails or is full, also in mid-body.
func (l *Location) Write(ctx context.Context, name string, body io.Reader, _ int64) error {
	at, err := locate(name)
	if err != nil {
		return err
	}
	if err := l.locks.lock(ctx, name); err != nil {
		return err
	}
	defer l.locks.unlock(name)
	if v := l.view.Load(); v.plain {
		err = l.writePlain(ctx, v, at, body)
	} else {
		err = (&spread{l: l, at: at}).write(ctx, body)
	}
	if err != nil {
		return fmt.Errorf("write blob %s: %w", name, err)
	}
	return nil
}

// writePlain needs no draft: if a mountpath is attached meanwhile, the lock keeps its resilver off the file.
func (l *Location) writePlain(ctx context.Context, v *view, at place, body io.Reader) error {
	if err := v.seats[0].store.write(ctx, at, body); err != nil || l.view.Load().plain {
		return err
	}
	_, err := l.mend(ctx, l.view.Load(), at)
	return err
}

// spread is a blob on its way to its mountpaths.
type spread struct {
	l  *Location
	at place
	// drafts have all bytes so far. Those in spoilt have failed, and may still give back what they had taken.
	drafts, spoilt []*draft
	size           int64
	crc            uint32
	// failed are the disks that have had their turn, and failures their errors.
	failed   []seat
	failures []error
}

func (s *spread) write(ctx context.Context, body io.Reader) error {
	defer func() {
		for _, d := range slices.Concat(s.drafts, s.spoilt) {
			d.close()
		}
	}()
	v, err := s.cover(ctx)
	if err == nil {
		err = s.l.pump(ctx, body, func(data []byte) error { return s.add(ctx, data) })
	}
	// A resilver that begins after the last look at the view finds the files. One that began before may not.
	for settled := false; err == nil && !settled; {
		if v, err = s.cover(ctx); err == nil {
			settled = s.commit(v) && s.l.view.Load().Version == v.Version
		}
	}
	for _, d := range s.drafts {
		if err == nil && d.committed && !v.find(d.on).active() {
			_ = d.on.remove(ctx, s.at) // it would hold up a detach, whose walker otherwise takes it
		}
	}
	return err
}

func (s *spread) add(ctx context.Context, data []byte) error {
	for i := 0; i < len(s.drafts); {
		_, err := s.drafts[i].Write(data)
		if err == nil {
			i++
			continue
		}
		s.spoil(s.drafts[i], err)
		if _, err := s.cover(ctx); err != nil {
			return err
		}
	}
	s.size, s.crc = s.size+int64(len(data)), crc32.Update(s.crc, crc32.IEEETable, data)
	return nil
}

// commit syncs the drafts side by side, and reports whether all went well.
func (s *spread) commit(v *view) bool {
	drafts := slices.DeleteFunc(slices.Clone(s.drafts), func(d *draft) bool { return d.committed || !v.find(d.on).active() })
	errs := make([]error, len(drafts))
	var commits sync.WaitGroup
	for i, d := range drafts {
		commits.Go(func() { errs[i] = d.commit() })
	}
	commits.Wait()
	for i, err := range errs {
		if err != nil {
			s.spoil(drafts[i], err)
		}
	}
	return errors.Join(errs...) == nil
}

func (s *spread) spoil(d *draft, err error) {
	s.drafts, s.spoilt = slices.DeleteFunc(s.drafts, func(other *draft) bool { return other == d }), append(s.spoilt, d)
	s.failed, s.failures = append(s.failed, seat{disk: d.on}), append(s.failures, err)
}

// cover adds drafts until enough active mountpaths have one, and returns the view in which they do.
func (s *spread) cover(ctx context.Context) (*view, error) {
	for {
		v := s.l.view.Load()
		lacking := v.want()
		for _, d := range s.drafts {
			if v.find(d.on).active() {
				lacking--
			}
		}
		for i, target := range v.targets(s.at.name) {
			tried := slices.ContainsFunc(s.drafts, func(d *draft) bool { return d.on == target.disk }) ||
				slices.ContainsFunc(s.failed, func(f seat) bool { return f.disk == target.disk })
			if tried || i > 0 && lacking <= 0 {
				continue
			}
			if err := s.begin(ctx, target.disk); err != nil {
				s.failed, s.failures = append(s.failed, target), append(s.failures, err)
			} else {
				lacking--
			}
		}
		if lacking <= 0 || ctx.Err() != nil {
			return v, ctx.Err()
		}
		// A disk that has just gone is owed nothing.
		if s.l.inspectAll(ctx, s.failed); s.l.view.Load().Version == v.Version {
			return nil, s.failure(v)
		}
	}
}

// failure is that of a full disk only if room is all that lacks.
func (s *spread) failure(v *view) error {
	if at := slices.IndexFunc(s.failures, func(err error) bool { return !isFull(err) }); at >= 0 {
		return s.failures[at]
	}
	return cmp.Or(errors.Join(s.failures...), v.noneActive())
}

func (v *view) noneActive() error {
	if at := slices.IndexFunc(v.seats, func(s seat) bool { return s.State == schemas.MountpathMissing }); at >= 0 {
		return fmt.Errorf("no mountpath is active: %s", v.seats[at].Error)
	}
	return cmp.Or(v.away, errors.New("no mountpath is active"))
}

// begin adds a draft that has caught up with the others. A disk that has failed may give back other bytes than it took.
func (s *spread) begin(ctx context.Context, on *disk) error {
	sources := slices.Concat(s.drafts, s.spoilt)
	for i := 0; ; i++ {
		d, err := s.l.newDraft(ctx, on, s.at)
		if err != nil {
			return err
		}
		if s.size > 0 {
			sum := crc32.NewIEEE()
			earlier := s.l.stream(ctx, sources[i].on, s.at, sources[i].file, schemas.Span{Length: s.size})
			if err = d.fill(ctx, io.TeeReader(earlier, sum)); err == nil && (d.size != s.size || sum.Sum32() != s.crc) {
				err = fmt.Errorf("%s has not kept the bytes that it was given", sources[i].on.store.root)
			}
		}
		if err == nil {
			s.drafts = append(s.drafts, d)
			return nil
		}
		if d.close(); i == len(sources)-1 || isFull(err) {
			return err
		}
	}
}
