package file

import (
	"context"
	"os"
	"time"
)

// SetBatch lets a few blobs take many passes over their folder.
func (s *Store) SetBatch(size int) { s.batch = size }

// SetBatch does that on every mountpath.
func (l *Location) SetBatch(size int) {
	for _, s := range l.view.Load().seats {
		s.store.SetBatch(size)
	}
}

// OpenFaulty is OpenLocation with another patience, and with a function that sees each write to a draft first and may fail it.
func OpenFaulty(ctx context.Context, options Options, patience time.Duration, fault func(*os.File) error) (*Location, error) {
	l, err := openLocation(ctx, options, patience)
	if err == nil {
		l.put = func(file *os.File, data []byte) (int, error) {
			if err := fault(file); err != nil {
				return 0, err
			}
			return file.Write(data)
		}
	}
	return l, err
}

// Hold takes a blob's lock.
func (l *Location) Hold(name string) (release func()) {
	_ = l.locks.lock(context.Background(), name)
	return func() { l.locks.unlock(name) }
}

// Doubted reports whether a read has called for a resilver.
func (l *Location) Doubted() bool { return l.doubted.Load() }
