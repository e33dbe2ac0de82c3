// Package file owns the location type "file": blobs as plain files on local disks. A Store is one folder, and a
// Location mirrors blobs over several.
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
	"strings"
	"sync"
	"sync/atomic"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	fileMode = 0o600
	dirMode  = 0o700

	identityPrefix = "disk "

	hexDigits     = "0123456789abcdef"
	minNameLength = 16
	maxNameLength = 255
	folders       = 256
	bufferSize    = 256 << 10
)

// Store keeps each blob in ROOT/XX/NAME, where XX is the end of the name. It is safe for concurrent use.
type Store struct {
	root    string
	id      string
	batch   int
	buffers sync.Pool
	// joined means that it serves a Location that knows of its other mountpaths.
	joined atomic.Bool
	// linked says which subfolders are known to have a synced entry in the root. That one exists
	// is not enough: whoever made it may not have synced the root yet, or may have crashed first.
	linked [folders]atomic.Bool
}

var _ backend.Store = (*Store)(nil)

// Open returns the store in dir, and makes a new one if dir holds none.
func Open(dir string) (*Store, error) {
	if dir == "" {
		return nil, errors.New("open blob folder: the path is empty")
	}
	root, err := filepath.Abs(dir)
	if err == nil {
		err = adopt(root)
	}
	var id string
	if err == nil {
		id, err = identify(root)
	}
	if err != nil {
		return nil, fmt.Errorf("open blob folder %s: %w", dir, err)
	}
	return newStore(root, id), nil
}

// IsIdentity reports whether an identity is that of a store of this type.
func IsIdentity(identity string) bool { return strings.HasPrefix(identity, identityPrefix) }

func newStore(root, id string) *Store {
	return &Store{root: root, id: id, batch: listBatch, buffers: sync.Pool{New: func() any { return new([bufferSize]byte) }}}
}

// Identity implements backend.Store.
func (s *Store) Identity() string { return identityPrefix + s.id }

// Write implements backend.Store. It writes under the final name, with no rename: nothing refers to
// a blob before Write has returned, and collection removes what an interrupted write leaves.
func (s *Store) Write(ctx context.Context, name string, body io.Reader, _ int64) error {
	at, err := locate(name)
	if err != nil {
		return err
	}
	if err := s.write(ctx, at, body); err != nil {
		return fmt.Errorf("write blob %s: %w", name, err)
	}
	return nil
}

func (s *Store) write(ctx context.Context, at place, body io.Reader) error {
	root, err := s.enter(ctx)
	if err != nil {
		return err
	}
	defer root.Close()
	file, err := s.create(root, at)
	if err != nil {
		return err
	}
	if err := errors.Join(s.fill(ctx, file, body), file.Close()); err != nil {
		if isFull(err) {
			// Collection needs a commit first, for which this file may have left no room. It is safe to remove, as
			// this call has created it and is about to fail.
			_ = root.Remove(at.path)
		}
		return err
	}
	return s.syncFolder(root, at)
}

// syncFolder makes a new entry in a blob's folder durable.
func (s *Store) syncFolder(root *os.Root, at place) error {
	if !s.linked[at.index].Load() {
		if err := syncOpened(root.Open(".")); err != nil {
			return err
		}
		s.linked[at.index].Store(true)
	}
	return syncOpened(root.Open(at.folder))
}

func (s *Store) create(root *os.Root, at place) (*os.File, error) {
	const flags = os.O_WRONLY | os.O_CREATE | os.O_EXCL
	file, err := root.OpenFile(at.path, flags, fileMode)
	if !errors.Is(err, fs.ErrNotExist) {
		return file, err
	}
	s.linked[at.index].Store(false)
	if err := root.Mkdir(at.folder, dirMode); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	return root.OpenFile(at.path, flags, fileMode)
}

// fill copies by hand because io.CopyBuffer would defer to File.ReadFrom, which allocates a buffer of its own.
func (s *Store) fill(ctx context.Context, file *os.File, body io.Reader) error {
	buffer := s.buffers.Get().(*[bufferSize]byte)
	defer s.buffers.Put(buffer)
	for {
		if err := ctx.Err(); err != nil {
			return err
		}
		n, readErr := body.Read(buffer[:])
		if n > 0 {
			if _, err := file.Write(buffer[:n]); err != nil {
				return err
			}
		}
		if readErr == io.EOF {
			return file.Sync()
		}
		if readErr != nil {
			return readErr
		}
	}
}

// Read implements backend.Store.
func (s *Store) Read(ctx context.Context, name string, span schemas.Span) (io.ReadCloser, error) {
	at, err := locate(name)
	if err != nil {
		return nil, err
	}
	if err := checkSpan(name, span); err != nil {
		return nil, err
	}
	file, err := s.open(ctx, at)
	if err != nil {
		return nil, fmt.Errorf("read blob %s: %w", name, err)
	}
	return struct {
		io.Reader
		io.Closer
	}{io.NewSectionReader(file, span.Offset, span.Length), file}, nil
}

func checkSpan(name string, span schemas.Span) error {
	if span.Offset < 0 || span.Length < 0 {
		return fmt.Errorf("read blob %s: offset %d and length %d must not be negative", name, span.Offset, span.Length)
	}
	return nil
}

func (s *Store) open(ctx context.Context, at place) (*os.File, error) {
	root, err := s.enter(ctx)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	file, err := root.Open(at.path)
	if errors.Is(err, fs.ErrNotExist) {
		// The whole folder may have been emptied since we entered it.
		return nil, cmp.Or(s.recognise(root), backend.ErrNotFound)
	}
	return file, err
}

// Stat implements backend.Store. It opens the file, so that one which cannot be read is an error.
func (s *Store) Stat(ctx context.Context, name string) (backend.Stat, error) {
	at, err := locate(name)
	if err != nil {
		return backend.Stat{}, err
	}
	var info fs.FileInfo
	file, err := s.open(ctx, at)
	if err == nil {
		defer file.Close()
		info, err = file.Stat()
	}
	if err != nil {
		return backend.Stat{}, fmt.Errorf("look up blob %s: %w", name, err)
	}
	return backend.Stat{Size: info.Size()}, nil
}

// Remove implements backend.Store.
func (s *Store) Remove(ctx context.Context, name string) error {
	at, err := locate(name)
	if err != nil {
		return err
	}
	if err := s.remove(ctx, at); err != nil {
		return fmt.Errorf("remove blob %s: %w", name, err)
	}
	return nil
}

func (s *Store) remove(ctx context.Context, at place) error {
	root, err := s.enter(ctx)
	if err != nil {
		return err
	}
	defer root.Close()
	if err := root.Remove(at.path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	// The caller forgets the name next, so a file that a power cut brought back would stay for good.
	// That holds too for a file already gone, whose removal may not have been synced.
	if err := syncOpened(root.Open(at.folder)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// place is where a blob lives below the root.
type place struct {
	name   string
	folder string
	path   string
	index  int // the folder's name as a number
}

func locate(name string) (place, error) {
	if len(name) < minNameLength || len(name) > maxNameLength || !isHex(name) {
		return place{}, fmt.Errorf("blob name %.64q is not %d to %d lower-case hex digits", name, minNameLength, maxNameLength)
	}
	folder := name[len(name)-2:]
	index := strings.IndexByte(hexDigits, folder[0])<<4 | strings.IndexByte(hexDigits, folder[1])
	return place{name: name, folder: folder, path: filepath.Join(folder, name), index: index}, nil
}

func isHex(text string) bool { return strings.Trim(text, hexDigits) == "" }
