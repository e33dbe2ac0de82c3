package server

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/datadir"
	"github.com/afterbeat/afterbeat/metadata"
)

// Backup is a file that BackUp has written.
type Backup struct {
	File  string `json:"file"`
	Bytes int64  `json:"bytes"`
}

// BackUp writes the data folder's embedded store to a new file, whether or not a server is running on it.
func BackUp(ctx context.Context, settings config.Settings, file string) (done Backup, err error) {
	if !settings.DatabaseURL.IsZero() {
		return done, config.SettingDatabaseURL.Refuse("set, so the metadata is in PostgreSQL; back that up with pg_dump")
	}
	if datadir.LacksMetadata(settings.DataDir) {
		return done, config.SettingDataDir.Refuse("%q has no embedded store to back up; name the data folder that afterbeat up uses", settings.DataDir)
	}
	// SQLite would read a relative name that begins with "file:" as a URI.
	if done.File, err = filepath.Abs(file); err != nil {
		return done, err
	}
	err = datadir.BackUp(settings.DataDir, done.File, func(database, into string) error {
		if err := metadata.BackUpSQLite(ctx, database, into); err != nil {
			return err
		}
		info, err := os.Stat(into)
		if err == nil {
			done.Bytes = info.Size()
		}
		return err
	})
	if err != nil {
		return done, fmt.Errorf("back up to %s: %w", file, err)
	}
	return done, nil
}

// Reinstatement is what RestoreBackup has done.
type Reinstatement struct {
	// Former is the folder with the store that was replaced, if there was one.
	Former string `json:"former,omitempty"`
	// Paused are the sites that the backup did not have paused for good.
	Paused []string `json:"paused"`
}

// RestoreBackup puts a file of BackUp's in the place of the data folder's embedded store. With a database URL it takes no
// file, and does to a database that pg_restore has filled what it would do to the file.
func RestoreBackup(ctx context.Context, settings config.Settings, file string) (done Reinstatement, err error) {
	reinstate := func(store *metadata.Store, err error) error {
		if err != nil {
			return err
		}
		paused, err := store.Reinstate(ctx)
		done.Paused = append([]string{}, paused...)
		return errors.Join(err, store.Close())
	}
	switch embedded := settings.DatabaseURL.IsZero(); {
	case embedded && file == "":
		return done, config.SettingDatabaseURL.Refuse("not set, and no FILE is given; name the backup, or the database that pg_restore has filled")
	case !embedded && file != "":
		return done, config.SettingDatabaseURL.Refuse("set, and a FILE is given; load a dump with pg_restore, and then run this without the FILE")
	case !embedded:
		if err = metadata.CheckRestored(ctx, settings.DatabaseURL.Reveal()); err == nil {
			err = reinstate(metadata.OpenPostgres(ctx, settings.DatabaseURL.Reveal(), time.Now))
		}
		return done, blameURL(err)
	}
	if _, err = os.Stat(file); err == nil {
		err = metadata.CheckBackup(ctx, file)
	}
	if err != nil {
		return done, fmt.Errorf("nothing was changed: cannot restore %s: %w", file, err)
	}
	dir, err := openStopped(settings.DataDir)
	if err != nil {
		return done, err
	}
	defer func() { err = errors.Join(err, dir.Close()) }()
	if err := dir.NotANodes(); err != nil {
		return done, err
	}
	if err := metadata.CheckReplaceable(ctx, dir.MetadataPath()); err != nil {
		return done, fmt.Errorf("nothing was changed: %w, and two databases would remove each other's bytes; "+
			"if that one will never be used again, first remove %s", err, dir.MetadataPath())
	}
	done.Former, err = dir.ReplaceMetadata(file, func(database string) error { return reinstate(metadata.OpenSQLite(ctx, database, time.Now)) })
	return done, err
}

// openStopped locks the data folder for a command that cannot run beside its server.
func openStopped(path string) (*datadir.Dir, error) {
	dir, err := datadir.Open(path)
	if inUse, ok := errors.AsType[*datadir.InUseError](err); ok {
		return nil, fmt.Errorf("the data folder %q is in use (pid %d); stop that process first", inUse.Path, inUse.PID)
	}
	return dir, err
}
