package file

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"slices"

	"github.com/afterbeat/afterbeat/internal/backend"
)

const (
	listPage = 1000
	// listBatch is how many names one pass over a folder picks. A store has that many in a folder at 16 million blobs.
	listBatch = 1 << 16
)

// Sorted implements backend.Store. Blobs goes by folder, which is the end of a name.
func (*Store) Sorted() bool { return false }

// Blobs implements backend.Store. Within a folder it goes by name, since a position in a directory
// does not hold in another process.
func (s *Store) Blobs(ctx context.Context, resume string) iter.Seq2[[]backend.Stored, error] {
	return func(yield func([]backend.Stored, error) bool) {
		var from place
		var err error
		if resume != "" {
			from, err = locate(resume)
		}
		var present []string
		if err == nil {
			present, err = s.present(ctx)
		}
		for index, after := from.index, resume; err == nil && index < len(s.linked); {
			folder := fmt.Sprintf("%02x", index)
			if !slices.Contains(present, folder) {
				index, after = index+1, ""
				continue
			}
			var names []string
			names, err = s.lowest(ctx, folder, after)
			for chunk := range slices.Chunk(names, listPage) {
				var page []backend.Stored
				if page, err = s.describe(ctx, folder, chunk); err != nil {
					break
				}
				if !yield(page, nil) {
					return
				}
			}
			if len(names) == s.batch {
				after = names[len(names)-1]
			} else {
				index, after = index+1, ""
			}
		}
		if err != nil {
			yield(nil, fmt.Errorf("list blobs: %w", err))
		}
	}
}

// present returns the folders of blobs that the store has. A listing needs no others: a blob keeps its folder's
// name on whichever mountpath it moves to, and no folder is removed. The last is always among them, so that
// a listing ends with a look at whether the disk is still there.
func (s *Store) present(ctx context.Context) (names []string, _ error) {
	root, err := s.enter(ctx)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	entries, err := fs.ReadDir(root.FS(), ".")
	for _, entry := range entries {
		if len(entry.Name()) == 2 {
			names = append(names, entry.Name())
		}
	}
	return append(names, fmt.Sprintf("%02x", folders-1)), cmp.Or(s.recognise(root), err)
}

// lowest returns a batch of the lowest names in a folder that are above after. It holds two batches at most.
func (s *Store) lowest(ctx context.Context, folder, after string) (names []string, err error) {
	root, err := s.enter(ctx)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	dir, err := root.Open(folder)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, s.recognise(root)
	} else if err != nil {
		return nil, err
	}
	defer dir.Close()
	for {
		read, err := dir.Readdirnames(min(listPage, s.batch))
		for _, name := range read {
			if at, err := locate(name); err == nil && at.folder == folder && name > after {
				names = append(names, name)
			}
		}
		if err != nil || len(names) >= 2*s.batch {
			slices.Sort(names)
			names = names[:min(len(names), s.batch)]
		}
		if errors.Is(err, io.EOF) {
			return names, nil
		}
		if err = errors.Join(err, ctx.Err()); err != nil {
			return nil, err
		}
	}
}

// describe leaves out what has been removed since it was listed.
func (s *Store) describe(ctx context.Context, folder string, names []string) ([]backend.Stored, error) {
	root, err := s.enter(ctx)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	var dir *os.Root
	if dir, err = root.OpenRoot(folder); err != nil {
		return nil, err
	}
	defer dir.Close()
	page := make([]backend.Stored, 0, len(names))
	for _, name := range names {
		switch info, err := dir.Stat(name); {
		case errors.Is(err, fs.ErrNotExist):
		case err != nil:
			return nil, err
		case info.Mode().IsRegular():
			page = append(page, backend.Stored{Name: name, Size: info.Size(), Resume: name})
		}
	}
	return page, s.recognise(root)
}
