// Package datadir owns the data folder: its layout and format, the lock that keeps it to one server,
// the credentials kept in it, and the record by which the CLI finds that server.
package datadir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

const (
	formatFile      = "format.json"
	lockFile        = "lock"
	credentialsFile = "credentials.json"
	runtimeFile     = "runtime.json"
	envFile         = "env.sh"
	metadataFolder  = "metadata"
	metadataFile    = "afterbeat.db"
	blobsFolder     = "blobs"
	brokerFolder    = "broker"
)

// Dir is a data folder that this process has locked. It is not for concurrent use, except for the
// methods that give paths.
type Dir struct {
	path string
	lock *os.File
	// runtime is the announced record, held open for its lock.
	runtime *os.File
}

// Open creates the folder if need be and locks it until Close. A folder that another process holds
// gives an *InUseError. One in a newer format is refused untouched.
func Open(path string) (*Dir, error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, fmt.Errorf("data folder %q: %w", path, err)
	}
	d := &Dir{path: absolute}
	if _, err := d.checkFormat(); err != nil {
		return nil, err
	}
	if err := makeFolder(d.path); err != nil {
		return nil, fmt.Errorf("create the data folder %q: %w", d.path, err)
	}
	if d.lock, err = acquire(d.path); err != nil {
		return nil, err
	}
	if err := d.prepare(); err != nil {
		return nil, errors.Join(err, release(d.lock))
	}
	return d, nil
}

func (d *Dir) prepare() error {
	// Another process may have set the folder up between the first look and the lock.
	marked, err := d.checkFormat()
	if err != nil {
		return err
	}
	if !marked {
		if err := writeJSON(d.join(formatFile), currentHeader()); err != nil {
			return err
		}
	}
	// Each is private by itself, since a folder that the operator made keeps its own mode.
	for _, name := range []string{metadataFolder, blobsFolder, brokerFolder} {
		if err := makeFolder(d.join(name)); err != nil {
			return fmt.Errorf("set up the data folder: %w", err)
		}
	}
	return removeIfPresent(d.join(runtimeFile))
}

// checkFormat reports whether the folder has its marker, and changes nothing.
func (d *Dir) checkFormat() (marked bool, err error) {
	// The marker is written before any of these, so looking for it last cannot miss one being set up.
	var found string
	for _, name := range []string{metadataFolder, blobsFolder, brokerFolder, credentialsFile, runtimeFile, envFile} {
		if _, err := os.Lstat(d.join(name)); err == nil {
			found = name
			break
		}
	}
	err = readJSON(d.join(formatFile), &header{})
	switch {
	case err == nil:
		return true, nil
	case !errors.Is(err, fs.ErrNotExist):
		return false, fmt.Errorf("cannot use the data folder: %w", err)
	case found != "":
		return false, fmt.Errorf("%q holds %s but no %s, so it may not be Afterbeat's; choose another data folder, or restore that file",
			d.path, found, formatFile)
	}
	return false, nil
}

// Close withdraws the runtime record and releases the lock. A second call does nothing.
func (d *Dir) Close() error {
	if d.lock == nil {
		return nil
	}
	err := errors.Join(d.withdraw(), release(d.lock))
	d.lock = nil
	return err
}

// Path is the folder's absolute path.
func (d *Dir) Path() string { return d.path }

// MetadataPath is the database file. Its folder exists.
func (d *Dir) MetadataPath() string { return metadataPath(d.path) }

func metadataPath(folder string) string { return filepath.Join(folder, metadataFolder, metadataFile) }

// LacksMetadata reports whether the folder at path is known to have no database file.
func LacksMetadata(path string) bool {
	_, err := os.Stat(metadataPath(path))
	return errors.Is(err, fs.ErrNotExist)
}

// CredentialsPath is the file of the keys and the token that the folder has made, if it has.
func (d *Dir) CredentialsPath() string { return d.join(credentialsFile) }

// BlobsPath is the folder of the built-in location. It exists.
func (d *Dir) BlobsPath() string { return d.join(blobsFolder) }

// BrokerPath is the embedded broker's folder. It exists.
func (d *Dir) BrokerPath() string { return d.join(brokerFolder) }

func (d *Dir) join(name string) string { return filepath.Join(d.path, name) }
