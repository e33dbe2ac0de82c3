package datadir

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

// databaseSuffixes name a database's files. A log that stayed behind would be replayed into the next one of that name.
func databaseSuffixes() []string { return []string{"", "-wal", "-shm", "-journal"} }

// BackUp has write copy the database of the folder at path into an empty, private file, which gets the name target once
// it is whole and synced. It replaces nothing, and takes no lock, so a server may be running.
func BackUp(path, target string, write func(database, into string) error) error {
	if _, err := (&Dir{path: path}).checkFormat(); err != nil {
		return err
	}
	if _, err := os.Lstat(target); err == nil {
		return errors.New("it exists already; choose another name")
	}
	draft, err := os.CreateTemp(filepath.Dir(target), filepath.Base(target)+".*.tmp")
	if err != nil {
		return err
	}
	if err = write(metadataPath(path), draft.Name()); err == nil {
		err = draft.Sync()
	}
	if err = errors.Join(err, draft.Close()); err == nil {
		err = os.Rename(draft.Name(), target)
	}
	if err != nil {
		return errors.Join(err, removeDatabase(draft.Name()))
	}
	return syncFolder(filepath.Dir(target))
}

// ReplaceMetadata puts a copy of a backup in the database's place, once prepare has been through that copy and closed it. It
// returns the folder that the former database was moved to, if there was one. After a crash, call it again.
func (d *Dir) ReplaceMetadata(backup string, prepare func(database string) error) (former string, err error) {
	draft := d.MetadataPath() + ".tmp"
	if err = removeDatabase(draft); err == nil {
		err = copyFile(backup, draft)
	}
	if err == nil {
		err = prepare(draft)
	}
	if _, lacks := os.Lstat(draft + "-wal"); err == nil && lacks == nil {
		err = errors.New("the copy's log could not be written into it: is the disk full?")
	}
	if err == nil {
		former, err = d.setMetadataAside()
	}
	if err == nil {
		err = os.Rename(draft, d.MetadataPath())
	}
	if err != nil {
		return former, errors.Join(err, removeDatabase(draft))
	}
	return former, syncFolder(d.join(metadataFolder))
}

func (d *Dir) setMetadataAside() (aside string, err error) {
	for _, suffix := range databaseSuffixes() {
		if _, err := os.Lstat(d.MetadataPath() + suffix); errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if aside == "" {
			if aside, err = os.MkdirTemp(d.join(metadataFolder), time.Now().UTC().Format("replaced-20060102T150405Z-")); err != nil {
				return "", err
			}
		}
		if err := os.Rename(d.MetadataPath()+suffix, filepath.Join(aside, metadataFile+suffix)); err != nil {
			return aside, fmt.Errorf("set the database aside: %w", err)
		}
	}
	if aside == "" {
		return "", nil
	}
	return aside, errors.Join(syncFolder(aside), syncFolder(d.join(metadataFolder)))
}

func removeDatabase(path string) (err error) {
	for _, suffix := range databaseSuffixes() {
		err = errors.Join(err, removeIfPresent(path+suffix))
	}
	return err
}

func copyFile(from, to string) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	file, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, privateFile)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, source)
	return errors.Join(err, file.Sync(), file.Close())
}
