package file

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
)

// tombFolder has an empty file for each blob that was removed while a disk was out of service. Without it, that
// disk would bring the blob back.
const tombFolder = "removed"

// Remove implements backend.Store. A disk that is out of service loses its file when it is back.
func (l *Location) Remove(ctx context.Context, name string) error {
	at, err := locate(name)
	if err != nil {
		return err
	}
	if err := l.locks.lock(ctx, name); err != nil {
		return err
	}
	defer l.locks.unlock(name)
	v := l.view.Load()
	if v.plain {
		return v.seats[0].store.Remove(ctx, name)
	}
	if _, err := v.erase(ctx, at); err != nil {
		return fmt.Errorf("remove blob %s: %w", name, err)
	}
	return nil
}

func (d *disk) remove(ctx context.Context, at place) error {
	ctx = context.WithoutCancel(ctx)
	_, err := ask(ctx, d, at.name, func() (struct{}, error) { return struct{}{}, d.store.remove(ctx, at) })
	return err
}

// erase removes all files of a blob, whose lock it needs. If it cannot reach all disks, it leaves tombstones.
func (v *view) erase(ctx context.Context, at place) (everywhere bool, err error) {
	if v.countActive() == 0 || ctx.Err() != nil {
		return false, cmp.Or(ctx.Err(), v.noneActive())
	}
	errs := make([]error, len(v.seats))
	var removals sync.WaitGroup
	for i, s := range v.seats {
		if s.serving() {
			removals.Go(func() { errs[i] = s.remove(ctx, at) })
		}
	}
	removals.Wait()
	everywhere = true
	for i, s := range v.seats {
		if s.active() && errs[i] != nil {
			return false, errs[i]
		}
		everywhere = everywhere && s.serving() && errs[i] == nil
	}
	if everywhere {
		return true, nil
	}
	buried := 0
	for _, s := range v.ranked(at.name)[:v.countActive()] {
		if failure := s.bury(ctx, at); failure != nil {
			err = failure
		} else if buried++; buried == v.want() {
			break
		}
	}
	if buried > 0 {
		return false, nil
	}
	return false, err
}

func (d *disk) bury(ctx context.Context, at place) error {
	return d.change(ctx, at.name, func(root *os.Root) error {
		if err := inFolder(root, tombFolder, func() error { return root.WriteFile(filepath.Join(tombFolder, at.name), nil, fileMode) }); err != nil {
			return err
		}
		return syncOpened(root.Open(tombFolder))
	})
}

// buried reports whether a blob has a tombstone.
func (v *view) buried(ctx context.Context, at place) bool {
	// To miss one only leaves a file too many, until its disk's walker comes to it.
	return slices.ContainsFunc(v.seats, func(s seat) bool {
		if !s.serving() || v.avoids(s) {
			return false
		}
		_, err := s.stat(ctx, place{name: at.name, path: filepath.Join(tombFolder, at.name)})
		return err == nil
	})
}

// exhume carries out the removals that a disk has tombstones for, and drops those that are no longer needed there.
func (l *Location) exhume(ctx context.Context, s seat) error {
	dir, err := ask(ctx, s.disk, tombFolder, func() (*os.File, error) {
		root, err := s.store.enter(ctx)
		if err != nil {
			return nil, err
		}
		defer root.Close()
		dir, err := root.Open(tombFolder)
		if errors.Is(err, fs.ErrNotExist) {
			return nil, nil
		}
		return dir, err
	})
	if dir == nil {
		return err
	}
	// A read that is left behind may still be under way, and os.File does not guard a folder against its Close.
	var reading sync.Mutex
	defer func() {
		_, _ = ask(context.Background(), s.disk, "", func() (struct{}, error) {
			reading.Lock()
			defer reading.Unlock()
			return struct{}{}, dir.Close()
		})
	}()
	for {
		names, err := ask(ctx, s.disk, tombFolder, func() ([]string, error) {
			reading.Lock()
			defer reading.Unlock()
			names, err := dir.Readdirnames(listPage)
			if err == io.EOF {
				err = nil
			}
			return names, err
		})
		if len(names) == 0 || err != nil {
			return err
		}
		for _, name := range names {
			if at, bad := locate(name); bad == nil {
				if err := l.exhumeOne(ctx, s, at); err != nil {
					return err
				}
			}
		}
	}
}

func (l *Location) exhumeOne(ctx context.Context, s seat, at place) error {
	if err := l.locks.lock(ctx, at.name); err != nil {
		return err
	}
	defer l.locks.unlock(at.name)
	v := l.view.Load()
	if everywhere, err := v.erase(ctx, at); err != nil || !everywhere && v.find(s.disk).active() {
		return err
	}
	return s.change(ctx, at.name, func(root *os.Root) error { return root.RemoveAll(filepath.Join(tombFolder, at.name)) })
}
