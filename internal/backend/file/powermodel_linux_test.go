package file_test

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// The model promises only what POSIX does: a file's sync keeps its bytes, a folder's sync keeps its entries, and neither
// keeps the other.

// inode names a file or folder, whatever it is called.
type inode struct {
	number uint64
	folder bool
}

// content is a file's bytes, or a folder's entries.
type content struct {
	data    string
	entries map[string]inode
}

type snapshot map[inode]content

// syncKind is what a sync is of.
type syncKind string

const (
	syncOfParent     syncKind = "the folder above the mountpaths"
	syncOfRoot       syncKind = "a mountpath's folder"
	syncOfRootFile   syncKind = "a marker, id or record"
	syncOfBlobFolder syncKind = "a blob's folder"
	syncOfBlob       syncKind = "a blob"
	syncOfDraft      syncKind = "a draft"
	syncOfTombstones syncKind = "the tombstones' folder"
)

func kindOf(below string, folder bool) syncKind {
	switch names := strings.Split(below, "/"); {
	case below == ".":
		return syncOfParent
	case len(names) == 1:
		return syncOfRoot
	case names[1] == "drafts":
		return syncOfDraft
	case names[1] == "removed":
		return syncOfTombstones
	case folder:
		return syncOfBlobFolder
	case len(names) == 2:
		return syncOfRootFile
	default:
		return syncOfBlob
	}
}

// step is the moment before a sync.
type step struct {
	journal string
	top     inode
	// cached is all as the process sees it, and syncs what this sync is about to make durable.
	cached, syncs snapshot
	kind          syncKind
}

// camera takes steps. It keeps every file open, so that no inode's number is used again.
type camera struct{ held map[inode]*os.File }

func newCamera(t *testing.T) camera {
	c := camera{held: map[inode]*os.File{}}
	t.Cleanup(func() {
		for _, file := range c.held {
			_ = file.Close()
		}
	})
	return c
}

// take reads the journal first, so that it has no promise from after the rest. link may be empty.
func (c camera) take(top, journal, link string) (step, error) {
	text, err := os.ReadFile(journal)
	s := step{journal: string(text), cached: snapshot{}, syncs: snapshot{}, kind: "nothing"}
	if err == nil {
		s.top, err = c.read(top, s.cached)
	}
	if err != nil || link == "" {
		return s, err
	}
	path, err := os.Readlink(link)
	seen := snapshot{}
	var synced inode
	if err == nil {
		synced, err = c.read(link, seen)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return s, nil // a signal has interrupted the call, and its repeat is another step
	}
	below, _ := filepath.Rel(top, path)
	s.syncs[synced], s.kind = seen[synced], kindOf(below, synced.folder)
	return s, err
}

// read adds a path, and all below it, to a snapshot. Other threads of the child may be changing them.
func (c camera) read(path string, into snapshot) (inode, error) {
	file, err := os.Open(path)
	if err != nil {
		return inode{}, err
	}
	info, err := file.Stat()
	if err != nil {
		return inode{}, errors.Join(err, file.Close())
	}
	node := inode{number: info.Sys().(*syscall.Stat_t).Ino, folder: info.IsDir()}
	if c.held[node] == nil {
		c.held[node] = file
	} else {
		defer file.Close()
	}
	if !node.folder {
		data, err := io.ReadAll(file)
		into[node] = content{data: string(data)}
		return node, err
	}
	names, err := file.Readdirnames(0)
	entries := map[string]inode{}
	for _, name := range names {
		if entry, failure := c.read(filepath.Join(path, name), into); failure == nil {
			entries[name] = entry
		} else if !errors.Is(failure, fs.ErrNotExist) {
			err = failure
		}
	}
	into[node] = content{entries: entries}
	return node, err
}

// loss is what a power cut takes of all that was not synced.
type loss string

const (
	everythingUnsynced loss = "all that was not synced"
	unsyncedBytes      loss = "the bytes that were not synced"
	allButRemovals     loss = "all that was not synced but removals"
	nothing            loss = "nothing"
)

func losses() []loss { return []loss{everythingUnsynced, unsyncedBytes, allButRemovals, nothing} }

// image has each file's bytes by its path. A folder's path ends in a slash.
type image map[string]string

func (l loss) leaves(durable snapshot, s step) image {
	left := image{}
	var add func(path string, node inode)
	add = func(path string, node inode) {
		kept, cached := durable[node], s.cached[node]
		switch l {
		case everythingUnsynced:
		case unsyncedBytes:
			kept.entries = cached.entries
		case allButRemovals:
			kept.entries = maps.Clone(kept.entries)
			maps.DeleteFunc(kept.entries, func(name string, _ inode) bool { return cached.entries[name] == inode{} })
		case nothing:
			kept = cached
		}
		if node.folder {
			path += "/"
		}
		left[path] = kept.data
		for name, entry := range kept.entries {
			add(path+name, entry)
		}
	}
	add(".", s.top)
	return left
}

// write puts the image where the disks were, since their records have their paths.
func (i image) write(top string) error {
	err := os.RemoveAll(top)
	for _, path := range slices.Sorted(maps.Keys(i)) {
		if strings.HasSuffix(path, "/") {
			err = errors.Join(err, os.Mkdir(filepath.Join(top, path), 0o700))
		} else {
			err = errors.Join(err, os.WriteFile(filepath.Join(top, path), []byte(i[path]), 0o600))
		}
	}
	return err
}
