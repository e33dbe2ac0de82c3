package demo

import (
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"unicode/utf8"

	"github.com/afterbeat/afterbeat/schemas"
)

// The sample is bounded, so that a first run takes seconds.
const (
	sampleFiles     = 200
	sampleFileBytes = 256 << 10
)

// Files are the files to replicate.
type Files struct {
	// origin says in words where they come from.
	origin string
	// walk yields them, leaving out the folder that it is given.
	walk func(scratch fs.FileInfo) iter.Seq[file]
}

type file struct {
	path, key string
	// unfit is why it cannot be uploaded, or nil.
	unfit error
}

// Folder returns all that is under a folder.
func Folder(path string) (Files, error) {
	root, err := filepath.EvalSymlinks(path)
	if err == nil {
		_, err = os.ReadDir(root)
	}
	if err != nil {
		return Files{}, fmt.Errorf("cannot read the folder %q: %w", path, withoutPath(err))
	}
	return Files{origin: path, walk: func(scratch fs.FileInfo) iter.Seq[file] { return walk(root, scratch) }}, nil
}

// Sample returns this program, which is always there and is large enough to go in parts, and some
// small files of the system, if it has any of the usual folders.
func Sample() Files {
	origin, root := "this program", ""
	for _, usual := range []string{"/usr/share/zoneinfo", "/usr/share/doc", "/usr/share/man"} {
		if resolved, err := filepath.EvalSymlinks(usual); err == nil {
			origin, root = "this program and part of "+usual, resolved
			break
		}
	}
	return Files{origin: origin, walk: func(scratch fs.FileInfo) iter.Seq[file] {
		return func(yield func(file) bool) {
			program, err := os.Executable()
			if !yield(file{path: program, key: filepath.Base(program), unfit: err}) || root == "" {
				return
			}
			count := 0
			for f := range walk(root, scratch) {
				if info, err := os.Lstat(f.path); f.unfit != nil || err != nil || info.Size() > sampleFileBytes {
					continue
				}
				if count++; !yield(f) || count == sampleFiles {
					return
				}
			}
		}
	}}
}

func walk(root string, scratch fs.FileInfo) iter.Seq[file] {
	return func(yield func(file) bool) {
		// The callback hands every error to yield, and returns none.
		_ = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.IsDir() {
				// The demo's own data would grow as fast as it was uploaded.
				if info, err := entry.Info(); err == nil && os.SameFile(info, scratch) {
					return fs.SkipDir
				}
				return nil
			}
			if !yield(examine(root, path, entry, err)) {
				return fs.SkipAll
			}
			return nil
		})
	}
}

func examine(root, path string, entry fs.DirEntry, walkErr error) file {
	relative, err := filepath.Rel(root, path)
	f := file{path: path, key: filepath.ToSlash(relative)}
	switch {
	case walkErr != nil:
		f.unfit = withoutPath(walkErr)
	case err != nil:
		f.unfit = err
	case entry.Type()&fs.ModeSymlink != 0:
		f.unfit = errors.New("a symbolic link")
	case !entry.Type().IsRegular():
		f.unfit = errors.New("not a regular file")
	case !utf8.ValidString(f.key) || len(f.key) > schemas.MaxKeyBytes:
		f.unfit = fmt.Errorf("an S3 key is UTF-8 of at most %d bytes", schemas.MaxKeyBytes)
	}
	return f
}

func withoutPath(err error) error {
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		return failed.Err
	}
	return err
}
