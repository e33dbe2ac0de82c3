package metadata

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// dialect is all that differs between databases.
type dialect struct {
	// types fills in the braces in the migrations.
	types *strings.Replacer
	// begin starts a transaction that will write.
	begin string
	// shrink gives some free pages back to the file system.
	shrink string
	// isFault tells an error of the database, after which a transaction cannot be trusted.
	isFault func(error) bool
	// isFull tells that the database has run out of space.
	isFull func(error) bool
}

// sqliteConnections is one writer and the readers. Each has its own page cache.
const sqliteConnections = 5

// OpenSQLite opens the database file at path, creating and migrating it as needed.
func OpenSQLite(ctx context.Context, path string, now func() time.Time) (*Store, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if err := createSQLite(ctx, path); err != nil {
		return nil, fmt.Errorf("metadata %s: %w", path, err)
	}
	options := url.Values{
		"_pragma": {
			"busy_timeout(10000)",
			"journal_mode(WAL)",
			"synchronous(FULL)",
			"fullfsync(ON)", // on macOS a plain fsync leaves the data in the drive's cache
			"cache_size(-8192)",
			"wal_autocheckpoint(4000)",
			"journal_size_limit(33554432)",
		},
	}
	db, err := openSQLiteFile(path, options)
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(sqliteConnections)
	db.SetMaxIdleConns(sqliteConnections)
	store, err := open(ctx, db, dialect{
		types: strings.NewReplacer(
			"{name}", "TEXT",
			"{bytes}", "BLOB",
			"{serial}", "INTEGER PRIMARY KEY",
			"{clustered}", "WITHOUT ROWID",
			"{newest first}", "DESC",
		),
		// A transaction that reads first and takes the write lock later would bypass the busy timeout.
		begin:  "BEGIN IMMEDIATE",
		shrink: "PRAGMA incremental_vacuum(2048)",
		isFault: func(err error) bool {
			_, ok := errors.AsType[*sqlite.Error](err)
			return ok
		},
		isFull: func(err error) bool {
			fault, ok := errors.AsType[*sqlite.Error](err)
			return ok && fault.Code() == sqlite3.SQLITE_FULL
		},
	}, now)
	if err != nil {
		return nil, fmt.Errorf("metadata %s: %w", path, err)
	}
	return store, nil
}

func openSQLiteFile(path string, options url.Values) (*sql.DB, error) {
	return sql.Open("sqlite", (&url.URL{Scheme: "file", Path: path, RawQuery: options.Encode()}).String())
}

// createSQLite makes a new file that only its owner can read, and that can shrink. That must be
// chosen before its first page is written, and choosing it is a write, so an existing file is spared it.
func createSQLite(ctx context.Context, path string) error {
	if info, err := os.Stat(path); err == nil && info.Size() > 0 {
		return nil
	}
	file, err := os.OpenFile(path, os.O_CREATE|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	if err := file.Close(); err != nil {
		return err
	}
	db, err := openSQLiteFile(path, url.Values{"_auto_vacuum": {"INCREMENTAL"}})
	if err != nil {
		return err
	}
	return errors.Join(db.PingContext(ctx), db.Close())
}
