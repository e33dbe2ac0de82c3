package file

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

const (
	draftFolder = "drafts"
	draftSuffix = ".afterbeat-draft"
	// slowestSync is the rate, in bytes a second, that a sync is given time for.
	slowestSync = 4 << 20
)

// draft is a file on its way to being a blob's. It gets that name only when it is whole and synced, so a file
// under a blob's name is never half written.
type draft struct {
	l  *Location
	on *disk
	at place

	root      *os.Root
	file      *os.File
	path      string
	size      int64
	synced    bool
	committed bool
}

// inFolder repeats a call that has failed for want of a folder, once that is made.
func inFolder(root *os.Root, folder string, call func() error) error {
	if err := call(); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := root.Mkdir(folder, dirMode); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	if err := syncOpened(root.Open(".")); err != nil {
		return err
	}
	return call()
}

func (l *Location) newDraft(ctx context.Context, on *disk, at place) (*draft, error) {
	ctx = context.WithoutCancel(ctx)
	return ask(ctx, on, at.name, func() (_ *draft, err error) {
		d := &draft{l: l, on: on, at: at, path: filepath.Join(draftFolder, rand.Text()+draftSuffix)}
		if d.root, err = on.store.enter(ctx); err != nil {
			return nil, err
		}
		err = inFolder(d.root, draftFolder, func() (err error) {
			d.file, err = d.root.OpenFile(d.path, os.O_RDWR|os.O_CREATE|os.O_EXCL, fileMode)
			return err
		})
		if err != nil {
			return nil, errors.Join(err, d.root.Close())
		}
		return d, nil
	})
}

// sweepDrafts goes by the name, since a disk may have come with a folder of drafts that is its owner's. What it
// cannot remove only takes room.
func sweepDrafts(root *os.Root) {
	entries, _ := fs.ReadDir(root.FS(), draftFolder)
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) == draftSuffix {
			_ = root.Remove(filepath.Join(draftFolder, entry.Name()))
		}
	}
}

func (d *draft) do(patience time.Duration, call func() error) error {
	_, err := askWithin(context.Background(), d.on, d.at.name, patience, func() (struct{}, error) { return struct{}{}, call() })
	return err
}

// Write may go on reading data after an error. What it then writes is never used.
func (d *draft) Write(data []byte) (int, error) {
	if err := d.do(d.on.patience, func() error { _, err := d.l.put(d.file, data); return err }); err != nil {
		return 0, err
	}
	d.size += int64(len(data))
	return len(data), nil
}

func (d *draft) fill(ctx context.Context, from io.Reader) error {
	return d.l.pump(ctx, from, func(data []byte) error { _, err := d.Write(data); return err })
}

// pump hands a stream to take, a buffer at a time.
func (l *Location) pump(ctx context.Context, from io.Reader, take func([]byte) error) error {
	buffer := l.buffers.Get().(*[bufferSize]byte)
	defer l.buffers.Put(buffer)
	for {
		var filled int
		readErr := ctx.Err()
		for readErr == nil && filled < len(buffer) {
			var n int
			n, readErr = from.Read(buffer[filled:])
			filled += n
		}
		if readErr != nil && readErr != io.EOF { //nolint:errorlint // one that wraps it is a broken stream
			return readErr
		}
		if filled > 0 {
			if err := take(buffer[:filled]); err != nil {
				return err
			}
		}
		if readErr != nil {
			return nil
		}
	}
}

func (d *draft) sync() (err error) {
	if !d.synced {
		err = d.do(d.on.patience+time.Duration(d.size/slowestSync)*time.Second, d.file.Sync)
		d.synced = err == nil
	}
	return err
}

// commit needs the blob's lock. It replaces any file that the blob has on the disk.
func (d *draft) commit() error {
	if err := d.sync(); err != nil {
		return err
	}
	err := d.do(d.on.patience, func() error {
		if err := inFolder(d.root, d.at.folder, func() error { return d.root.Rename(d.path, d.at.path) }); err != nil {
			return err
		}
		if err := d.on.store.syncFolder(d.root, d.at); err != nil {
			return err
		}
		// The disk may have been erased since the draft began.
		return d.on.store.recognise(d.root)
	})
	d.committed = err == nil
	return err
}

// close leaves what it cannot remove to the next start.
func (d *draft) close() {
	committed := d.committed
	_ = d.do(d.on.patience, func() error {
		if !committed {
			_ = d.root.Remove(d.path)
		}
		_, _ = d.file.Close(), d.root.Close()
		return nil
	})
}
