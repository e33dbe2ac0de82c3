package metadata

import (
	"context"
	"database/sql"
	"embed"
	"fmt"
	"io/fs"
)

// migrations holds one file for each format, applied in the order of their names. A released file
// never changes.
//
//go:embed migrations/*.sql
var migrations embed.FS

// migrate brings the database to the newest format in one transaction, and returns the
// installation's id.
func migrate(ctx context.Context, db *sql.DB, dialect dialect) (installation string, err error) {
	files, err := fs.Glob(migrations, "migrations/*.sql")
	if err != nil {
		return "", err
	}
	conn, err := db.Conn(ctx)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	if _, err := conn.ExecContext(ctx, dialect.begin); err != nil {
		return "", err
	}
	defer func() {
		if err != nil {
			// The caller closes the database, which ends the transaction if this could not.
			_, _ = conn.ExecContext(ctx, "ROLLBACK")
		}
	}()

	if _, err := conn.ExecContext(ctx, `CREATE TABLE IF NOT EXISTS formats (version INTEGER PRIMARY KEY)`); err != nil {
		return "", err
	}
	var format int
	if err := conn.QueryRowContext(ctx, `SELECT COALESCE(MAX(version), 0) FROM formats`).Scan(&format); err != nil {
		return "", err
	}
	if format > len(files) {
		return "", fmt.Errorf("it has format %d, and this release knows up to %d: upgrade afterbeat", format, len(files))
	}
	for version := format + 1; version <= len(files); version++ {
		script, err := migrations.ReadFile(files[version-1])
		if err != nil {
			return "", err
		}
		if _, err := conn.ExecContext(ctx, dialect.types.Replace(string(script))); err != nil {
			return "", fmt.Errorf("migrate to format %d: %w", version, err)
		}
		if _, err := conn.ExecContext(ctx, `INSERT INTO formats (version) VALUES ($1)`, version); err != nil {
			return "", err
		}
	}
	if format == 0 {
		if _, err := conn.ExecContext(ctx, `INSERT INTO installation (id) VALUES ($1)`, randomHex()); err != nil {
			return "", err
		}
	}
	if err := conn.QueryRowContext(ctx, `SELECT id FROM installation`).Scan(&installation); err != nil {
		return "", err
	}
	_, err = conn.ExecContext(ctx, "COMMIT")
	return installation, err
}
