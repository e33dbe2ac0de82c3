package metadata

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// sqliteConnections is one writer, the anchor and the readers. Each has its own page cache.
const sqliteConnections = 6

// OpenSQLite opens the database file at path, creating and migrating it as needed. Only one process
// may use it at a time. It fails with a *MovedError once MoveToPostgres has moved the contents away.
func OpenSQLite(ctx context.Context, path string, now func() time.Time) (*Store, error) {
	store, err := openSQLite(ctx, path, now)
	if err != nil {
		return nil, err
	}
	if err := store.checkNotMoved(ctx); err != nil {
		return nil, errors.Join(err, store.Close())
	}
	return store, nil
}

func openSQLite(ctx context.Context, path string, now func() time.Time) (store *Store, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("open %s: %w", path, err)
		}
	}()
	// A connection that may write would fold a newer release's log into its file, even to refuse it.
	if found, err := peekSQLite(ctx, path); err == nil {
		if err := checkFormat(found.format); err != nil {
			return nil, err
		}
	}
	if err := createSQLite(ctx, path); err != nil {
		return nil, err
	}
	db, err := openSQLiteFile(path, url.Values{"_pragma": {
		"busy_timeout(10000)",
		"journal_mode(WAL)",
		"synchronous(FULL)",
		"fullfsync(ON)", // on macOS a plain fsync leaves the data in the drive's cache
		"cache_size(-8192)",
		"wal_autocheckpoint(4000)",
		"journal_size_limit(33554432)",
	}})
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(sqliteConnections)
	db.SetMaxIdleConns(sqliteConnections)
	anchor, err := db.Conn(ctx)
	if err != nil {
		return nil, errors.Join(sqliteFault(err), db.Close())
	}
	// The log may end in a commit whose sync failed in the last process. This makes it durable before any follows it.
	if _, err := anchor.ExecContext(ctx, `PRAGMA wal_checkpoint(PASSIVE)`); err != nil && !errors.Is(sqliteFault(err), ErrFull) {
		return nil, errors.Join(sqliteFault(err), anchor.Close(), db.Close())
	}
	return open(ctx, &sqliteDatabase{db: db, anchor: anchor, statements: statements{source: db}, roles: map[string]chan struct{}{}}, now)
}

func openSQLiteFile(path string, options url.Values) (*sql.DB, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	return sql.Open("sqlite", (&url.URL{Scheme: "file", Path: path, RawQuery: options.Encode()}).String())
}

// peeked is what a file says of itself. Of a newer format, only the number is read.
type peeked struct {
	format int
	moved  sql.NullInt64
}

// peekSQLite changes neither the file nor its log. No other process may be about to open it.
func peekSQLite(ctx context.Context, path string) (found peeked, err error) {
	options := url.Values{"mode": {"ro"}}
	if _, err := os.Stat(path + "-wal"); err != nil {
		options.Set("immutable", "1") // or it would leave an empty log behind
	}
	db, err := openSQLiteFile(path, options)
	if err != nil {
		return found, err
	}
	defer db.Close()
	if err = db.QueryRowContext(ctx, selectFormat).Scan(&found.format); err == nil && checkFormat(found.format) == nil {
		err = db.QueryRowContext(ctx, selectMoved).Scan(&found.moved)
	}
	return found, err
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

func sqliteDialect(query string) string {
	return strings.NewReplacer(
		"{name}", "TEXT",
		"{bytes}", "BLOB",
		"{serial}", "INTEGER PRIMARY KEY",
		"{clustered}", "WITHOUT ROWID",
		"{churning}", "",
		"{newest first}", "DESC",
	).Replace(lookupPattern.ReplaceAllString(asBytesPattern.ReplaceAllString(query, "CAST($1 AS BLOB)"), "CROSS JOIN $1 $2 ON $3"))
}

func sqliteFault(err error) error {
	if err == nil {
		return nil
	}
	kind := faultLost
	if refusal, ok := errors.AsType[*sqlite.Error](err); ok {
		switch refusal.Code() & 0xff {
		case sqlite3.SQLITE_FULL:
			kind = faultFull
		case sqlite3.SQLITE_IOERR: // after a failed sync, nobody knows what is on the disk
		default:
			kind = faultRefused
		}
	}
	return &fault{kind: kind, err: err}
}

type sqliteDatabase struct {
	db *sql.DB
	// anchor keeps the log open while failed commits use up the other connections. Opened afresh, SQLite would adopt
	// a commit whose sync had failed, and a power cut could then take every later one along with it.
	anchor *sql.Conn
	statements
	// writer is kept between transactions, with its statements and its cache. Only one is open at a time.
	writer *sqliteWriter

	mu    sync.Mutex
	roles map[string]chan struct{}
}

func (*sqliteDatabase) traits() traits {
	return traits{writers: 1, shrink: "PRAGMA incremental_vacuum(2048)"}
}

func (*sqliteDatabase) signal() {}

func (d *sqliteDatabase) lookUp(ctx context.Context, query string, args []any, each func(scanner) error) error {
	return d.query(ctx, query, args, each)
}

func (d *sqliteDatabase) lead(ctx context.Context, role string, _ func(), work func(context.Context)) error {
	d.mu.Lock()
	if d.roles[role] == nil {
		d.roles[role] = make(chan struct{}, 1)
	}
	seat := d.roles[role]
	d.mu.Unlock()
	select {
	case seat <- struct{}{}:
		defer func() { <-seat }()
		work(ctx)
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (d *sqliteDatabase) begin() (transaction, error) {
	if d.writer == nil {
		conn, err := d.db.Conn(context.Background())
		if err != nil {
			return nil, sqliteFault(err)
		}
		d.writer = &sqliteWriter{database: d, conn: conn, statements: statements{source: conn}}
	}
	// A transaction that read first and took the write lock later would bypass the busy timeout.
	return d.writer, d.writer.queue("BEGIN IMMEDIATE", nil)
}

// dropWriter discards the connection instead of pooling it, which ends any transaction on it.
func (d *sqliteDatabase) dropWriter() {
	if d.writer != nil {
		d.writer.release()
		_ = d.writer.conn.Raw(func(any) error { return driver.ErrBadConn })
		d.writer = nil
	}
}

func (d *sqliteDatabase) close() error {
	d.dropWriter()
	d.release()
	return errors.Join(d.anchor.Close(), d.db.Close())
}

type sqliteWriter struct {
	database *sqliteDatabase
	conn     *sql.Conn
	statements
}

func (w *sqliteWriter) exec(query string, args []any) (int64, error) {
	statement, err := w.prepare(query)
	if err != nil {
		return 0, err
	}
	result, err := statement.Exec(args...)
	if err != nil {
		return 0, sqliteFault(err)
	}
	return result.RowsAffected()
}

func (w *sqliteWriter) queue(query string, args []any) error {
	_, err := w.exec(query, args)
	return err
}

func (w *sqliteWriter) ask(query string, args []any, each func(scanner) error) error {
	return w.query(context.Background(), query, args, each)
}

func (*sqliteWriter) await() error { return nil }

func (w *sqliteWriter) script(text string) error {
	_, err := w.conn.ExecContext(context.Background(), sqliteDialect(text))
	return sqliteFault(err)
}

func (w *sqliteWriter) commit() error {
	err := w.queue("COMMIT", nil)
	if err != nil {
		w.database.dropWriter()
	}
	return err
}

func (w *sqliteWriter) rollback() {
	if w.queue("ROLLBACK", nil) != nil {
		w.database.dropWriter()
	}
}

// statements prepares each query once. It uses no context, since the driver starts a goroutine for
// each query whose context can end, and queries here are short.
type statements struct {
	source interface {
		PrepareContext(ctx context.Context, query string) (*sql.Stmt, error)
	}
	mu       sync.RWMutex
	prepared map[string]*sql.Stmt
}

func (s *statements) prepare(query string) (*sql.Stmt, error) {
	s.mu.RLock()
	statement := s.prepared[query]
	s.mu.RUnlock()
	if statement != nil {
		return statement, nil
	}
	statement, err := s.source.PrepareContext(context.Background(), sqliteDialect(query))
	if err != nil {
		return nil, sqliteFault(err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if first := s.prepared[query]; first != nil {
		return first, statement.Close()
	}
	if s.prepared == nil {
		s.prepared = map[string]*sql.Stmt{}
	}
	s.prepared[query] = statement
	return statement, nil
}

func (s *statements) query(_ context.Context, query string, args []any, each func(scanner) error) error {
	statement, err := s.prepare(query)
	if err != nil {
		return err
	}
	rows, err := statement.Query(args...)
	if err != nil {
		return sqliteFault(err)
	}
	defer rows.Close()
	for rows.Next() {
		if err := each(rows); err != nil {
			return err
		}
	}
	return sqliteFault(rows.Err())
}

func (s *statements) release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, statement := range s.prepared {
		_ = statement.Close() // the connection closes next, and takes along what is left
	}
	s.prepared = nil
}
