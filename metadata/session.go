package metadata

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"time"
)

// statements prepares each query once.
type statements struct {
	source interface {
		PrepareContext(ctx context.Context, query string) (*sql.Stmt, error)
	}
	mu       sync.RWMutex
	prepared map[string]*sql.Stmt
}

func (s *statements) get(ctx context.Context, query string) (*sql.Stmt, error) {
	s.mu.RLock()
	statement := s.prepared[query]
	s.mu.RUnlock()
	if statement != nil {
		return statement, nil
	}
	statement, err := s.source.PrepareContext(ctx, query)
	if err != nil {
		return nil, err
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

func (s *statements) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, statement := range s.prepared {
		_ = statement.Close() // the connection closes next, and takes along what is left
	}
	s.prepared = nil
}

// session runs queries, inside a transaction or outside one.
type session struct {
	ctx        context.Context
	statements *statements
}

// scanner is a row of a result.
type scanner interface{ Scan(into ...any) error }

// row is the first row of a result, or the error of getting it.
type row struct {
	row *sql.Row
	err error
}

func (s session) get(query string, args ...any) row {
	statement, err := s.statements.get(s.ctx, query)
	if err != nil {
		return row{err: err}
	}
	return row{row: statement.QueryRowContext(s.ctx, args...)}
}

// Scan fails with sql.ErrNoRows if there is no row.
func (r row) Scan(into ...any) error {
	if r.err != nil {
		return r.err
	}
	return r.row.Scan(into...)
}

// found scans the row if there is one.
func (r row) found(into ...any) (bool, error) { return present(r.Scan(into...)) }

// present turns sql.ErrNoRows into false.
func present(err error) (bool, error) {
	if errors.Is(err, sql.ErrNoRows) {
		return false, nil
	}
	return err == nil, err
}

// orMissing turns sql.ErrNoRows into the given error.
func orMissing(err, missing error) error {
	if errors.Is(err, sql.ErrNoRows) {
		return missing
	}
	return err
}

// list returns every row of a result, which the query must bound.
func list[T any](s session, scan func(scanner) (T, error), query string, args ...any) ([]T, error) {
	statement, err := s.statements.get(s.ctx, query)
	if err != nil {
		return nil, err
	}
	rows, err := statement.QueryContext(s.ctx, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var items []T
	for rows.Next() {
		item, err := scan(rows)
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	return items, rows.Err()
}

func scanOne[T any](r scanner) (value T, err error) {
	err = r.Scan(&value)
	return value, err
}

// keyBytes is an object key as a query argument. It is never nil, which would be NULL.
func keyBytes(key string) []byte { return append([]byte{}, key...) }

// prefixEnd returns the lowest key above all that begin with prefix. Keys are UTF-8, which has no
// byte 0xff.
func prefixEnd(prefix string) string { return prefix + "\xff" }

// encode returns the JSON of one of our own stored types, which cannot fail.
func encode[T any](value T) []byte {
	data, err := json.Marshal(value)
	if err != nil {
		panic(fmt.Sprintf("metadata: encode %T: %v", value, err))
	}
	return data
}

// jsonColumn scans a column of JSON.
type jsonColumn[T any] struct{ into *T }

func fromJSON[T any](into *T) jsonColumn[T] { return jsonColumn[T]{into} }

func (c jsonColumn[T]) Scan(source any) error {
	text, ok := source.(string)
	if !ok {
		return fmt.Errorf("want JSON text, have %T", source)
	}
	return json.Unmarshal([]byte(text), c.into)
}

// timeColumn scans a column of milliseconds.
type timeColumn struct{ into *time.Time }

func (c timeColumn) Scan(source any) error {
	millis, ok := source.(int64)
	if !ok {
		return fmt.Errorf("want milliseconds, have %T", source)
	}
	*c.into = fromMillis(millis)
	return nil
}
