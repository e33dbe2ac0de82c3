package metadata

import (
	"context"
	"embed"
	"fmt"
	"io/fs"
)

// migrations holds one file for each format, applied in the order of their names. A released file
// never changes.
//
//go:embed migrations/*.sql
var migrations embed.FS

const (
	migrationFiles = "migrations/*.sql"
	selectFormat   = `SELECT COALESCE(MAX(version), 0) FROM formats`
)

func checkFormat(format int) error {
	files, err := fs.Glob(migrations, migrationFiles)
	if err == nil && format > len(files) {
		err = fmt.Errorf("the metadata has format %d, and this release knows up to %d: upgrade afterbeat", format, len(files))
	}
	return err
}

// migrate brings the database to the newest format in one transaction, and returns the
// installation's id. Of several processes that start together, one migrates and the others wait.
func (s *Store) migrate(ctx context.Context) (installation string, err error) {
	files, err := fs.Glob(migrations, migrationFiles)
	if err != nil {
		return "", err
	}
	err = s.update(ctx, func(t *tx) error {
		if err := t.lock("migration"); err != nil {
			return err
		}
		t.wrote = true
		if err := t.open.script(`CREATE TABLE IF NOT EXISTS formats (version INTEGER PRIMARY KEY)`); err != nil {
			return err
		}
		var format int
		if err := t.get(selectFormat).Scan(&format); err != nil {
			return err
		}
		if err := checkFormat(format); err != nil {
			return err
		}
		// An earlier release has checked the format only at its start, and would go on writing rows of its own.
		if format < len(files) {
			if err := t.lockAll(); err != nil {
				return fmt.Errorf("migrate from format %d to %d: %w", format, len(files), err)
			}
		}
		for version := format + 1; version <= len(files); version++ {
			script, err := migrations.ReadFile(files[version-1])
			if err == nil {
				err = t.open.script(string(script))
			}
			if err == nil {
				err = t.run(`INSERT INTO formats (version) VALUES ($1)`, version)
			}
			if err != nil {
				return fmt.Errorf("migrate to format %d: %w", version, err)
			}
		}
		if format == 0 {
			if err := t.run(`INSERT INTO installation (id) VALUES ($1)`, randomHex()); err != nil {
				return err
			}
		}
		return t.get(`SELECT id FROM installation`).Scan(&installation)
	})
	return installation, err
}
