package file

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// The marker is a file at the root that holds the number of the layout. It also tells the store
// from the empty folder that is left where its disk was mounted.
const (
	markerName = "afterbeat-format"
	format     = 1
	// joinedFormat marks one of several mountpaths. Whoever took it for a whole store would miss blobs.
	joinedFormat = 2
)

// IDFile is the file at the root that tells this store from any other, wherever it is mounted.
const IDFile = "afterbeat-disk"

// identify returns the store's id, and gives it one if it has none. Of several processes that do so
// at once on a shared disk, the first wins, since a link does not replace.
func identify(root string) (string, error) {
	path := filepath.Join(root, IDFile)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if err := publish(root, IDFile, rand.Text(), linkOnce); err != nil {
			return "", err
		}
		text, err = os.ReadFile(path)
	}
	return strings.TrimSpace(string(text)), err
}

func linkOnce(draft, path string) error {
	switch err := os.Link(draft, path); {
	case err == nil, errors.Is(err, fs.ErrExist):
		return os.Remove(draft)
	default:
		return os.Rename(draft, path) // some file systems have no links
	}
}

// adopt checks the store at root, or makes one.
func adopt(root string) error {
	text, err := os.ReadFile(filepath.Join(root, markerName))
	if errors.Is(err, fs.ErrNotExist) {
		return initialize(root)
	}
	if err != nil {
		return err
	}
	return checkFormat(text, false)
}

func checkFormat(text []byte, joined bool) error {
	found, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil || found < 1 {
		return fmt.Errorf("%s is damaged: it holds %.32q instead of a format number", markerName, text)
	}
	if found > joinedFormat {
		return fmt.Errorf("it has format %d and this Afterbeat knows only up to format %d: use a newer Afterbeat", found, joinedFormat)
	}
	if found == joinedFormat && !joined {
		return errors.New("it has become one of several mountpaths of a location, which only one process can serve")
	}
	return nil
}

func initialize(root string) error {
	if err := makeDirs(root); err != nil {
		return err
	}
	if err := checkBlank(root); err != nil {
		return err
	}
	return publish(root, markerName, strconv.Itoa(format), os.Rename)
}

func checkBlank(root string) error {
	entries, err := os.ReadDir(root)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if name := entry.Name(); len(name) == 2 && isHex(name) {
			return fmt.Errorf("it holds %q but no %s file, so its format is unknown: restore that file, or use an empty folder", name, markerName)
		}
	}
	return nil
}

// publish writes a file of one line through a draft, so that a crash cannot leave half of it.
func publish(root, name, line string, move func(draft, path string) error) error {
	draft, err := os.CreateTemp(root, name+".*")
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(draft, line)
	if err = errors.Join(err, draft.Sync(), draft.Close()); err == nil {
		err = move(draft.Name(), filepath.Join(root, name))
	}
	if err != nil {
		return errors.Join(err, os.Remove(draft.Name()))
	}
	return syncDir(root)
}

// enter opens the root if it is this store's. All that follows goes through the handle: by path,
// the disk could go, or another could come, between two looks. No handle is kept, as it would bar an unmount.
func (s *Store) enter(ctx context.Context) (*os.Root, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	root, err := os.OpenRoot(s.root)
	if err != nil {
		return nil, unmounted(s.root, markerName, err)
	}
	if err := s.recognise(root); err != nil {
		return nil, errors.Join(err, root.Close())
	}
	return root, nil
}

func (s *Store) recognise(root *os.Root) error {
	// A disk that was away at the start has not been through Open.
	text, err := root.ReadFile(markerName)
	if err == nil {
		err = checkFormat(text, s.joined.Load())
	}
	if err != nil {
		return unmounted(s.root, markerName, err)
	}
	text, err = root.ReadFile(IDFile)
	if id := strings.TrimSpace(string(text)); err == nil && id != s.id {
		return awayError(fmt.Sprintf("%s holds the disk %.32q instead of %q: mount that one, or restart the gateway if it has been replaced", s.root, id, s.id))
	}
	return unmounted(s.root, IDFile, err)
}

// awayError says that a disk is not where it was, which is no fault of the disk.
type awayError string

func (e awayError) Error() string { return string(e) }

// unmounted does not wrap the error of a missing file, lest a caller take it for a missing blob.
func unmounted(dir, name string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return awayError(filepath.Join(dir, name) + " is gone: is its disk mounted?")
	}
	return err
}

// makeDirs is os.MkdirAll, with each new entry synced.
func makeDirs(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	parent := filepath.Dir(dir)
	if parent != dir {
		if err := makeDirs(parent); err != nil {
			return err
		}
	}
	if err := os.Mkdir(dir, dirMode); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return syncDir(parent)
}

func syncDir(path string) error { return syncOpened(os.Open(path)) }

func syncOpened(dir *os.File, err error) error {
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
