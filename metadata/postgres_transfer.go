package metadata

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

// ErrTargetInUse means that the database to move to already holds data, or has gateways.
var ErrTargetInUse = errors.New("the PostgreSQL database is in use: it must have no buckets, blobs or keys, and no running gateway")

// MovedError means that an embedded store has been moved to PostgreSQL. To use it again would
// collect blobs that the new one needs, and give the same installation two histories.
type MovedError struct{ Time time.Time }

func (e *MovedError) Error() string {
	return "the metadata was moved to PostgreSQL on " + e.Time.Format(time.RFC3339)
}

const selectMoved = `SELECT moved FROM installation`

func (s *Store) checkNotMoved(ctx context.Context) error {
	var moved sql.NullInt64
	if err := s.read(ctx).get(selectMoved).Scan(&moved); err != nil {
		return err
	}
	return movedError(moved)
}

func movedError(moved sql.NullInt64) error {
	if !moved.Valid {
		return nil
	}
	return &MovedError{Time: fromMillis(moved.Int64)}
}

// TableCount is how many rows of a table were moved.
type TableCount struct {
	Table string `json:"table"`
	Rows  int64  `json:"rows"`
}

// MoveToPostgres copies the SQLite store at path into an unused PostgreSQL database, in one
// transaction that commits only if every table has as many rows on both sides. The file keeps its
// contents, and is marked as moved. Nothing else may have it open. After a crash, run it again.
func MoveToPostgres(ctx context.Context, path, url string, now func() time.Time) (counts []TableCount, err error) {
	if _, err := os.Stat(path); err != nil {
		return nil, err
	}
	from, err := openSQLite(ctx, path, now)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, from.Close()) }()
	to, err := OpenPostgres(ctx, url, now)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, to.Close()) }()

	tables, err := list(from.read(ctx), scanOne[string], `SELECT name FROM sqlite_schema WHERE type = 'table' AND name <> 'formats' ORDER BY name`)
	if err != nil {
		return nil, err
	}
	err = to.update(ctx, func(t *tx) error {
		counts = nil
		if err := t.clearForMove(tables); err != nil {
			return err
		}
		for _, table := range tables {
			rows, err := moveTable(ctx, from, t, table)
			if err != nil {
				return fmt.Errorf("table %s: %w", table, err)
			}
			counts = append(counts, TableCount{Table: table, Rows: rows})
		}
		err := t.open.script(`UPDATE installation SET moved = NULL;
			SELECT setval(pg_get_serial_sequence('changes', 'id'), MAX(id)) FROM changes;
			SELECT setval(pg_get_serial_sequence('parked_changes', 'id'), MAX(id)) FROM parked_changes`)
		if err != nil {
			return err
		}
		// The mark goes first, so that there is never a moment at which both could be used.
		return from.update(ctx, func(t *tx) error { return t.run(`UPDATE installation SET moved = $1`, t.now.UnixMilli()) })
	})
	return counts, err
}

// clearForMove empties a database that has been started on, but not used.
func (t *tx) clearForMove(tables []string) error {
	t.wrote = true
	names := strings.Join(tables, ", ")
	if err := t.open.script(`SET LOCAL idle_in_transaction_session_timeout = 0; LOCK TABLE ` + names); err != nil {
		return err
	}
	var used bool
	err := t.get(`SELECT EXISTS (SELECT 1 FROM buckets) OR EXISTS (SELECT 1 FROM blobs) OR EXISTS (SELECT 1 FROM access_keys)
		OR EXISTS (SELECT 1 FROM gateways WHERE seen >= $1)`, t.now.Add(-GatewayLife).UnixMilli()).Scan(&used)
	if err != nil {
		return err
	}
	if used {
		return ErrTargetInUse
	}
	return t.open.script(`TRUNCATE ` + names)
}

// moveTable streams a table's rows, and then counts them on both sides.
func moveTable(ctx context.Context, from *Store, to *tx, table string) (int64, error) {
	rows, err := from.database.(*sqliteDatabase).db.QueryContext(ctx, `SELECT * FROM `+table)
	if err != nil {
		return 0, err
	}
	defer rows.Close()
	types, err := rows.ColumnTypes()
	if err != nil {
		return 0, err
	}
	columns, values, into := make([]string, len(types)), make([]any, len(types)), make([]any, len(types))
	for i, column := range types {
		columns[i], into[i] = column.Name(), &values[i]
	}
	conn := to.open.(*postgresTransaction).conn
	_, err = conn.CopyFrom(ctx, pgx.Identifier{table}, columns, pgx.CopyFromFunc(func() ([]any, error) {
		if !rows.Next() {
			return nil, rows.Err()
		}
		err := rows.Scan(into...)
		for i, value := range values {
			if number, ok := value.(int64); ok && types[i].DatabaseTypeName() == "BOOLEAN" {
				values[i] = number != 0
			}
		}
		return asText(values), err
	}))
	if err != nil {
		return 0, err
	}
	var here, there int64
	count := `SELECT COUNT(*) FROM ` + table
	if err := errors.Join(from.read(ctx).get(count).Scan(&here), conn.QueryRow(ctx, count).Scan(&there)); err != nil {
		return 0, err
	}
	if here != there {
		return 0, fmt.Errorf("it has %d rows, and %d arrived", here, there)
	}
	return here, nil
}
