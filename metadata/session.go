package metadata

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

// session runs queries, inside a transaction or outside one.
type session struct {
	ctx context.Context
	querier
}

// row is a query for at most one row, which runs when it is scanned.
type row struct {
	session
	text string
	args []any
}

func (s session) get(query string, args ...any) row { return row{session: s, text: query, args: args} }

// Scan fails with sql.ErrNoRows if there is no row.
func (r row) Scan(into ...any) error {
	outcome := sql.ErrNoRows
	err := r.query(r.ctx, r.text, r.args, func(found scanner) error {
		outcome = nil
		return found.Scan(into...)
	})
	if err != nil {
		return err
	}
	return outcome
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
	var items []T
	err := s.query(s.ctx, query, args, func(r scanner) error {
		item, err := scan(r)
		items = append(items, item)
		return err
	})
	if err != nil {
		return nil, err
	}
	return items, nil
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

// keyColumn scans an object key, or NULL as none.
type keyColumn struct{ into *string }

func (c keyColumn) Scan(source any) error {
	key, ok := source.([]byte)
	if !ok && source != nil {
		return fmt.Errorf("want the bytes of a key, have %T", source)
	}
	*c.into = string(key)
	return nil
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
