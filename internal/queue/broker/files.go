package broker

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

const (
	// manifestFile lists the files and their sizes. It exists only between a clean stop and the next start.
	manifestFile = "manifest"
	// sessionsFile is where kfake keeps the members of each group over a clean stop.
	sessionsFile = "session_state.json"
)

func listFiles(dir string) ([]byte, error) {
	var listing bytes.Buffer
	err := fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || !isBrokerFile(path) {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			fmt.Fprintf(&listing, "%d %s\n", info.Size(), path)
		}
		return err
	})
	return listing.Bytes(), err
}

// isBrokerFile leaves out what file managers and backup tools drop into folders.
func isBrokerFile(path string) bool {
	switch filepath.Ext(path) {
	case ".json", ".log", ".dat", ".idx":
		return true
	default:
		return false
	}
}

func writeManifest(dir string) error {
	listing, err := listFiles(dir)
	if err != nil {
		return err
	}
	// A manifest that is cut short would read as damage, so it appears whole or not at all.
	path := filepath.Join(dir, manifestFile)
	if err := os.WriteFile(path+".tmp", listing, 0o600); err != nil {
		return err
	}
	return os.Rename(path+".tmp", path)
}

func checkManifest(dir string, listing []byte) error {
	want, err := os.ReadFile(filepath.Join(dir, manifestFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err == nil && !bytes.Equal(want, listing) {
		return errors.New("files were removed or changed while the broker was stopped")
	}
	return err
}

// forgetLastRun drops the saved group members along with the manifest. Ours ended with the last
// process, and a new member would have to wait for their sessions to time out.
func forgetLastRun(dir string) error {
	for _, name := range []string{manifestFile, sessionsFile} {
		if err := os.RemoveAll(filepath.Join(dir, name)); err != nil {
			return err
		}
	}
	return nil
}

// empty keeps the folder itself, which may be a link or a mount point.
func empty(dir string) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if err := os.RemoveAll(filepath.Join(dir, entry.Name())); err != nil {
			return err
		}
	}
	return nil
}
