package file

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

// held is a blob's file on a seat.
type held struct {
	seat
	info fs.FileInfo
}

func (d *disk) stat(ctx context.Context, at place) (fs.FileInfo, error) {
	return ask(ctx, d, at.name, func() (fs.FileInfo, error) {
		root, err := d.store.enter(ctx)
		if err != nil {
			return nil, err
		}
		defer root.Close()
		info, err := root.Stat(at.path)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return nil, cmp.Or(d.store.recognise(root), backend.ErrNotFound)
		case err == nil && info.IsDir():
			return nil, fmt.Errorf("%s in %s is a folder", at.path, d.store.root)
		default:
			return info, err
		}
	})
}

// visit calls a function on the disks that may have a blob, in order, until it returns true. If it never does,
// the error is ErrNotFound only if every disk has said so.
func (v *view) visit(ctx context.Context, name string, call func(seat) (done bool, err error)) error {
	var silent error
	answered := false
	for _, s := range v.ranked(name) {
		done, err := false, error(nil)
		if s.State == schemas.MountpathMissing && !v.plain {
			err = awayError(s.Error)
		} else if done, err = call(s); done {
			return nil
		}
		if err == nil || errors.Is(err, backend.ErrNotFound) {
			answered = answered || s.serving() || v.plain
		} else {
			silent = cmp.Or(silent, err)
		}
	}
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case !answered:
		return cmp.Or(silent, v.noneActive())
	case silent != nil:
		return fmt.Errorf("%w: %s", backend.ErrDiskAway, silent.Error())
	default:
		return backend.ErrNotFound
	}
}

// search repeats a look that has found nothing under the blob's lock, since a file may have moved from a disk that
// it had yet to ask to one that it had asked.
func (l *Location) search(ctx context.Context, name string, look func(*view) error) error {
	before := l.view.Load()
	if err := look(before); err == nil || before.plain && l.view.Load().plain {
		return err
	}
	if err := l.locks.lock(ctx, name); err != nil {
		return err
	}
	defer l.locks.unlock(name)
	return look(l.view.Load())
}

// Read implements backend.Store. It gives the first mirror that opens. One on a disabled disk is the last resort.
func (l *Location) Read(ctx context.Context, name string, span schemas.Span) (stream io.ReadCloser, err error) {
	at, err := locate(name)
	if err = cmp.Or(err, checkSpan(name, span)); err != nil {
		return nil, err
	}
	if v := l.view.Load(); v.plain {
		if stream, err = v.seats[0].store.Read(ctx, name, span); err == nil || l.view.Load().plain {
			return stream, err
		}
	}
	err = l.search(ctx, name, func(v *view) error {
		missed := false
		return v.visit(ctx, name, func(s seat) (_ bool, err error) {
			if stream, err = l.open(ctx, s.disk, at, span); err == nil && missed && v.Settled {
				l.doubted.Store(true)
			}
			missed = missed || errors.Is(err, backend.ErrNotFound)
			return err == nil, err
		})
	})
	if err != nil {
		return nil, fmt.Errorf("read blob %s: %w", name, err)
	}
	return stream, nil
}

// Stat implements backend.Store. Where mirrors differ it gives the largest size, as files are more often cut than grown.
func (l *Location) Stat(ctx context.Context, name string) (stat backend.Stat, err error) {
	if v := l.view.Load(); v.plain {
		if stat, err = v.seats[0].store.Stat(ctx, name); err == nil || l.view.Load().plain {
			return stat, err
		}
	}
	mirrors, err := l.mirrors(ctx, name, false)
	for _, mirror := range mirrors {
		stat.Size = max(stat.Size, mirror.Size)
	}
	return stat, err
}

// look returns a blob's files in the order of ranked. It asks a disabled disk only if no other has one. unsure is
// the error of an active disk that has not said whether it has.
func (v *view) look(ctx context.Context, at place) (files []held, unsure, err error) {
	return v.lookOn(ctx, at, false)
}

// lookOn with all asks every disk, and unsure is then about any of them.
func (v *view) lookOn(ctx context.Context, at place, all bool) (files []held, unsure, err error) {
	err = v.visit(ctx, at.name, func(s seat) (bool, error) {
		if !all && !s.serving() && len(files) > 0 && files[0].serving() {
			return true, nil
		}
		if v.avoids(s) {
			return false, nil
		}
		info, err := s.stat(ctx, at)
		if err == nil {
			files = append(files, held{s, info})
		} else if s.active() && !errors.Is(err, backend.ErrNotFound) {
			unsure = err
		}
		return false, err
	})
	if all && !errors.Is(err, backend.ErrNotFound) {
		unsure = err
	}
	if len(files) > 0 {
		err = ctx.Err()
	}
	return files, unsure, err
}

// Mirrors implements backend.Disks.
func (l *Location) Mirrors(ctx context.Context, name string) ([]backend.Mirror, error) {
	return l.mirrors(ctx, name, true)
}

func (l *Location) mirrors(ctx context.Context, name string, all bool) (mirrors []backend.Mirror, err error) {
	at, err := locate(name)
	if err != nil {
		return nil, err
	}
	var files []held
	var unsure error
	if err := l.search(ctx, name, func(v *view) (err error) { files, unsure, err = v.lookOn(ctx, at, all); return err }); err != nil {
		return nil, fmt.Errorf("look up blob %s: %w", name, err)
	}
	for _, f := range files {
		mirrors = append(mirrors, backend.Mirror{
			Mountpath: f.Path, Size: f.info.Size(), Modified: f.info.ModTime(), Disabled: f.State == schemas.MountpathDisabled, Others: unsure != nil,
		})
	}
	return mirrors, nil
}

// seatAt fails with ErrNotFound for a mountpath that has left since its mirror was listed.
func (v *view) seatAt(mountpath string) (seat, error) {
	if at := slices.IndexFunc(v.seats, func(s seat) bool { return s.Path == mountpath }); at >= 0 {
		return v.seats[at], nil
	}
	return seat{}, cmp.Or(v.away, backend.ErrNotFound)
}

// ReadMirror implements backend.Disks.
func (l *Location) ReadMirror(ctx context.Context, name, mountpath string, span schemas.Span) (stream io.ReadCloser, err error) {
	at, err := locate(name)
	if err = cmp.Or(err, checkSpan(name, span)); err != nil {
		return nil, err
	}
	s, err := l.view.Load().seatAt(mountpath)
	if err == nil {
		stream, err = l.open(ctx, s.disk, at, span)
	}
	if err != nil {
		return nil, fmt.Errorf("read blob %s: %w", name, err)
	}
	return stream, nil
}

func (l *Location) open(ctx context.Context, d *disk, at place, span schemas.Span) (io.ReadCloser, error) {
	file, err := ask(ctx, d, at.name, func() (*os.File, error) { return d.store.open(ctx, at) })
	if err != nil {
		return nil, err
	}
	return l.stream(ctx, d, at, file, span), nil
}

// stream is a span of an open file, whose reads end when its disk hangs.
type stream struct {
	ctx     context.Context
	l       *Location
	on      *disk
	name    string
	file    *os.File
	section *io.SectionReader
	err     error
}

func (l *Location) stream(ctx context.Context, on *disk, at place, file *os.File, span schemas.Span) *stream {
	return &stream{ctx: ctx, l: l, on: on, name: at.name, file: file, section: io.NewSectionReader(file, span.Offset, span.Length)}
}

func (s *stream) Read(p []byte) (int, error) {
	if s.err != nil || len(p) == 0 {
		return 0, s.err
	}
	// A read that is left behind must not write to p.
	buffer, size := s.l.buffers.Get().(*[bufferSize]byte), min(len(p), bufferSize)
	n, err := ask(s.ctx, s.on, s.name, func() (int, error) {
		n, err := s.section.Read(buffer[:size])
		if err == io.EOF {
			return n, nil
		}
		return n, err
	})
	if s.err = err; err != nil {
		return 0, err
	}
	defer s.l.buffers.Put(buffer)
	if n == 0 {
		s.err = io.EOF
	}
	return copy(p, buffer[:n]), s.err
}

// Close does not fail, since nothing was written.
func (s *stream) Close() error {
	_, _ = ask(context.Background(), s.on, "", func() (struct{}, error) { return struct{}{}, s.file.Close() })
	return nil
}
