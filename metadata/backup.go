package metadata

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"

	"github.com/jackc/pgx/v5"
)

// BackUpSQLite writes the database at path, as it is at one commit, into an empty file. It only reads, so another
// process may be serving from it. The caller syncs the file.
func BackUpSQLite(ctx context.Context, path, into string) error {
	db, err := openSQLiteFile(path, url.Values{"mode": {"ro"}, "_pragma": {"busy_timeout(10000)"}})
	if err != nil {
		return err
	}
	_, err = db.ExecContext(ctx, `VACUUM INTO $1`, into)
	if err = errors.Join(err, db.Close()); err != nil {
		return err
	}
	return CheckBackup(ctx, into)
}

// CheckBackup fails unless a file is a whole database that this release can serve from. It changes nothing.
func CheckBackup(ctx context.Context, path string) error {
	if log, err := os.Stat(path + "-wal"); err == nil && log.Size() > 0 {
		return fmt.Errorf("its latest commits are in %s-wal, so it is a database in use and no backup", path)
	}
	found, err := peekSQLite(ctx, path)
	if err != nil {
		return fmt.Errorf("it is not Afterbeat's metadata, or is damaged: %w", err)
	}
	if err := errors.Join(checkFormat(found.format), movedError(found.moved)); err != nil {
		return err
	}
	db, err := openSQLiteFile(path, url.Values{"mode": {"ro"}, "immutable": {"1"}})
	if err != nil {
		return err
	}
	defer db.Close()
	var verdict string
	if err = db.QueryRowContext(ctx, `PRAGMA integrity_check(1)`).Scan(&verdict); err == nil && verdict != "ok" {
		err = errors.New(verdict)
	}
	if err != nil {
		return fmt.Errorf("it is damaged: %w", err)
	}
	return nil
}

// CheckReplaceable fails with a *MovedError if the database at path has been moved. One that is missing or
// damaged is what a backup is for.
func CheckReplaceable(ctx context.Context, path string) error {
	found, _ := peekSQLite(ctx, path)
	return movedError(found.moved)
}

// CheckRestored fails unless a PostgreSQL database has metadata. To open an empty one would begin a new installation in it.
func CheckRestored(ctx context.Context, url string) error {
	config, err := postgresConfig(url)
	if err != nil {
		return err
	}
	conn, err := pgx.ConnectConfig(ctx, config.ConnConfig)
	if err != nil {
		return postgresFault(err)
	}
	defer conn.Close(ctx)
	var found bool
	if err := conn.QueryRow(ctx, `SELECT to_regclass('formats') IS NOT NULL`).Scan(&found); err != nil || found {
		return postgresFault(err)
	}
	return errors.New("nothing was changed: the database has no metadata; load the dump with pg_restore first")
}

// Reinstate makes a database that was restored from a backup safe to serve from, and returns the sites that it has paused.
// Nothing else may be using it.
//
// What the backup has as PENDING may have arrived since, and been followed by later versions. To send it again would put
// it on top of those, and at a site without versioning destroy them. Likewise a name that was reserved then may hold a
// later write's bytes, which collection would remove.
func (s *Store) Reinstate(ctx context.Context) (paused []string, err error) {
	sites, err := s.Sites(ctx)
	if err != nil {
		return nil, err
	}
	for _, site := range sites {
		if !site.Paused || !site.ResumeAt.IsZero() {
			paused = append(paused, site.Name)
		}
	}
	return paused, s.update(ctx, func(t *tx) error {
		if err := t.lockAll(); err != nil {
			return err
		}
		t.changeSettings()
		t.wrote = true
		return t.open.script(`UPDATE sites SET paused = TRUE, resume_at = 0; DELETE FROM strays WHERE NOT doomed; DELETE FROM gateways`)
	})
}
