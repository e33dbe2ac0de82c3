package file

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

var (
	errDiffers = errors.New("its files differ")
	errSlow    = errors.New("it needs a mountpath that is slow")
)

func seatsOf(files []held) []seat {
	seats := make([]seat, len(files))
	for i, f := range files {
		seats[i] = f.seat
	}
	return seats
}

func (f held) amount() schemas.Amount { return schemas.Amount{Count: 1, Bytes: f.info.Size()} }

func (l *Location) whole(ctx context.Context, f held, at place) (io.ReadCloser, error) {
	return l.open(ctx, f.disk, at, schemas.Span{Length: math.MaxInt64})
}

// Tend implements backend.Disks.
func (l *Location) Tend(ctx context.Context, name string, options backend.TendOptions) (tended backend.Tended, err error) {
	at, err := locate(name)
	if err != nil {
		return tended, err
	}
	if err := l.locks.lock(ctx, name); err != nil {
		return tended, err
	}
	defer l.locks.unlock(name)
	switch {
	case options.Trim:
		return l.trim(ctx, at, options)
	case !options.DryRun:
		return l.mend(ctx, l.view.Load(), at)
	}
	v := l.view.Load()
	files, _, err := v.look(ctx, at)
	if err != nil {
		return tended, err
	}
	need := v.need(name, seatsOf(files))
	if need.Main {
		tended.Restored = files[0].amount()
	}
	for range need.Mirrors {
		tended.Mirrored.Add(files[0].amount())
	}
	return tended, nil
}

// mend resilvers a blob, whose lock it needs: first its main copy, then its mirrors, and then it clears the
// mountpaths that are detaching. It never replaces a file, since it has no checksum to tell which of two is good.
func (l *Location) mend(ctx context.Context, v *view, at place) (tended backend.Tended, err error) {
	if v.countActive() == 0 {
		return tended, v.noneActive()
	}
	files, unsure, err := v.look(ctx, at)
	if err != nil || !v.wanting(at.name, files) {
		return tended, cmp.Or(err, unsure)
	}
	if v.buried(ctx, at) {
		if len(v.slow) > 0 {
			return tended, errSlow
		}
		_, err := v.erase(ctx, at)
		return tended, cmp.Or(err, backend.ErrNotFound)
	}
	keepers := slices.DeleteFunc(slices.Clone(files), func(f held) bool { return !f.active() })
	var failure error
	for i, target := range v.targets(at.name) {
		if slices.ContainsFunc(files, func(f held) bool { return f.disk == target.disk }) || i > 0 && len(keepers) >= v.want() {
			continue
		}
		// A slow disk may have the mirror that seems to lack.
		if v.avoids(target) || i > 0 && len(v.slow) > 0 {
			return tended, errSlow
		}
		made, err := l.copyTo(ctx, at, files, target)
		switch {
		case err == nil && i == 0:
			keepers, tended.Restored = append(keepers, made), made.amount()
		case err == nil:
			keepers = append(keepers, made)
			tended.Mirrored.Add(made.amount())
		case i == 0 && !isFull(err): // a blob whose proper mountpath is full does without it
			unsure = err
		default:
			failure = err
		}
	}
	if len(keepers) < v.want() {
		return tended, fmt.Errorf("it is on %d of %d mountpaths: %w", len(keepers), v.want(), cmp.Or(failure, unsure))
	}
	for _, f := range files {
		switch {
		case !f.leaving():
		case len(keepers) < v.Mirror && !f.Forced:
			return tended, fmt.Errorf("it stays on %s, since fewer mountpaths are active than the mirror of %d", f.Path, v.Mirror)
		default:
			if err := l.drop(ctx, v, at, f, keepers, false, &tended); err != nil {
				return tended, err
			}
		}
	}
	return tended, unsure
}

// wanting reports whether a resilver has work on a blob.
func (v *view) wanting(name string, files []held) bool {
	need := v.need(name, seatsOf(files))
	return need.Main || need.Mirrors > 0 || slices.ContainsFunc(files, held.leaving)
}

// copyTo copies the first of a blob's files that can be read, the longest first.
func (l *Location) copyTo(ctx context.Context, at place, sources []held, target seat) (made held, err error) {
	// A disk that could not be asked before may have one.
	if _, err := target.stat(ctx, at); !errors.Is(err, backend.ErrNotFound) {
		return made, cmp.Or(err, fmt.Errorf("%s has answered only now", target.Path))
	}
	sources = slices.Clone(sources)
	slices.SortStableFunc(sources, func(a, b held) int { return cmp.Compare(b.info.Size(), a.info.Size()) })
	for _, source := range sources {
		if err = l.copy(ctx, at, source, target); err == nil || isFull(err) {
			return held{target, source.info}, err
		}
	}
	return made, err
}

func (l *Location) copy(ctx context.Context, at place, source held, target seat) error {
	from, err := l.whole(ctx, source, at)
	if err != nil {
		return err
	}
	defer from.Close()
	d, err := l.newDraft(ctx, target.disk, at)
	if err != nil {
		return err
	}
	defer d.close()
	if err := d.fill(ctx, from); err != nil {
		return err
	}
	return d.commit()
}

// trim removes a blob's surplus, from the fullest disks. It needs the blob's lock.
func (l *Location) trim(ctx context.Context, at place, options backend.TendOptions) (tended backend.Tended, err error) {
	v := l.view.Load()
	files, _, err := v.look(ctx, at)
	if err != nil || v.need(at.name, seatsOf(files)).Surplus == 0 {
		return tended, err
	}
	if slices.ContainsFunc(files, func(f held) bool { return options.MinAge > 0 && time.Since(f.info.ModTime()) < options.MinAge }) {
		return backend.Tended{Early: true}, nil
	}
	order := v.targets(at.name)
	files = slices.DeleteFunc(files, func(f held) bool { return !f.active() })
	slices.SortFunc(files, func(a, b held) int { return slices.Index(order, a.seat) - slices.Index(order, b.seat) })
	for _, f := range files[v.Mirror:] {
		if err := l.drop(ctx, v, at, f, files[:v.Mirror], options.DryRun, &tended); err != nil {
			return tended, err
		}
	}
	return tended, nil
}

// drop is the one function that removes a file of a blob which is to stay.
//
// It is safe because, under the blob's lock, it has just read as many other files as the mirror, on active
// mountpaths, and found each the same byte for byte. So whatever the file is worth, they are too. One that
// differs may be the only good one, and stays until a scrub has held them all against the blob's checksums.
func (l *Location) drop(ctx context.Context, v *view, at place, victim held, keepers []held, dryRun bool, tended *backend.Tended) error {
	for _, keeper := range keepers[:min(len(keepers), v.Mirror)] {
		if err := l.compare(ctx, at, victim, keeper); errors.Is(err, errDiffers) {
			tended.Differs = true
			return nil
		} else if err != nil {
			return err
		}
	}
	if !slices.EqualFunc(l.view.Load().seats, v.seats, func(a, b seat) bool { return a.disk == b.disk && a.State == b.State }) {
		return errors.New("the mountpaths changed meanwhile")
	}
	if !dryRun {
		if err := victim.remove(ctx, at); err != nil {
			return err
		}
	}
	tended.Removed.Add(victim.amount())
	return nil
}

func (l *Location) compare(ctx context.Context, at place, a, b held) error {
	first, err := l.whole(ctx, a, at)
	if err != nil {
		return err
	}
	defer first.Close()
	second, err := l.whole(ctx, b, at)
	if err != nil {
		return err
	}
	defer second.Close()
	buffer := l.buffers.Get().(*[bufferSize]byte)
	defer l.buffers.Put(buffer)
	expect := func(data []byte, room int) error {
		n, err := io.ReadFull(second, buffer[:room])
		if err != nil && err != io.EOF && err != io.ErrUnexpectedEOF {
			return err
		}
		if !bytes.Equal(data, buffer[:n]) {
			return errDiffers
		}
		return nil
	}
	if err := l.pump(ctx, first, func(data []byte) error { return expect(data, len(data)) }); err != nil {
		return err
	}
	return expect(nil, 1)
}

// RepairMirror implements backend.Disks. It takes the blob's lock only at the end, since body may be read from this location.
func (l *Location) RepairMirror(ctx context.Context, name, mountpath string, body io.Reader, size int64, digest []byte) error {
	at, err := locate(name)
	if err != nil {
		return err
	}
	s, err := l.view.Load().seatAt(mountpath)
	if err != nil {
		return err
	}
	if !s.serving() {
		return refuse("%s is %s, and is not written to", mountpath, s.State)
	}
	d, err := l.newDraft(ctx, s.disk, at)
	if err != nil {
		return err
	}
	defer d.close()
	sum := md5.New()
	if err := d.fill(ctx, io.TeeReader(body, sum)); err != nil {
		return fmt.Errorf("repair blob %s: %w", name, err)
	}
	if d.size != size || !bytes.Equal(sum.Sum(nil), digest) {
		return refuse("the bytes for the repair of blob %s do not have its size and digest", name)
	}
	if err := d.sync(); err != nil {
		return err
	}
	if err := l.locks.lock(ctx, name); err != nil {
		return err
	}
	defer l.locks.unlock(name)
	if _, err := s.stat(ctx, at); err != nil {
		return err
	}
	return d.commit()
}
