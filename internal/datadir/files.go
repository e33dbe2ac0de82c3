package datadir

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/afterbeat/afterbeat/internal/usertext"
)

const (
	privateFile   = 0o600
	privateFolder = 0o700

	formatVersion = 1
)

// header opens each JSON file in the folder.
type header struct {
	Version int `json:"version"`
}

func currentHeader() header { return header{Version: formatVersion} }

func readJSON[T any](path string, record *T) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	return decodeJSON(file, record)
}

// decodeJSON checks the version first, since a newer file may have another shape. It drops the
// decoder's errors, which can quote a secret.
func decodeJSON[T any](file *os.File, record *T) error {
	data, err := io.ReadAll(io.LimitReader(file, 1<<20))
	if err != nil {
		return err
	}
	data = []byte(usertext.Decode(data)) // an operator may have saved the credentials in an editor
	var h header
	if json.Unmarshal(data, &h) == nil && h.Version > formatVersion {
		return fmt.Errorf("%q has format version %d, and this Afterbeat reads version %d; upgrade Afterbeat",
			file.Name(), h.Version, formatVersion)
	}
	if h.Version < 1 || json.Unmarshal(data, record) != nil {
		return damaged(file.Name())
	}
	return nil
}

var errDamaged = errors.New("damaged")

func damaged(path string) error {
	return fmt.Errorf("%q is %w; restore it from a backup", path, errDamaged)
}

func encodeJSON[T any](record T) ([]byte, error) {
	data, err := json.MarshalIndent(record, "", "  ")
	return append(data, '\n'), err
}

func writeJSON[T any](path string, record T) error {
	data, err := encodeJSON(record)
	if err != nil {
		return err
	}
	return writeFile(path, data)
}

func writeFile(path string, data []byte) error {
	file, err := replace(path, data, nil)
	if err != nil {
		return err
	}
	return file.Close()
}

// replace puts a private file in place whole and durably, and returns it still open. beforeVisible,
// if any, runs before the file has its name. The folder's lock makes a fixed temporary name safe, and
// with that name a crash leaves nothing to pile up.
func replace(path string, data []byte, beforeVisible func(*os.File) error) (_ *os.File, err error) {
	temporary := path + ".tmp"
	if err := removeIfPresent(temporary); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(temporary, os.O_RDWR|os.O_CREATE|os.O_EXCL, privateFile)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = file.Close()
			_ = os.Remove(temporary)
		}
	}()
	if _, err := file.Write(data); err != nil {
		return nil, err
	}
	if err := file.Sync(); err != nil {
		return nil, err
	}
	if beforeVisible != nil {
		if err := beforeVisible(file); err != nil {
			return nil, err
		}
	}
	if err := os.Rename(temporary, path); err != nil {
		return nil, err
	}
	if err := syncFolder(filepath.Dir(path)); err != nil {
		return nil, err
	}
	return file, nil
}

// makeFolder creates a folder and its missing parents. It syncs each new entry, or a power cut could
// take the folder away with the synced files in it.
func makeFolder(path string) error {
	info, err := os.Stat(path)
	switch {
	case err == nil && info.IsDir():
		return nil
	case err == nil:
		return fmt.Errorf("%q is not a folder", path)
	case !errors.Is(err, fs.ErrNotExist):
		return err
	}
	parent := filepath.Dir(path)
	if err := makeFolder(parent); err != nil {
		return err
	}
	if err := os.MkdirAll(path, privateFolder); err != nil {
		return err
	}
	return syncFolder(parent)
}

func syncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

func removeIfPresent(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
