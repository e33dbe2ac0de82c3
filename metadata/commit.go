package metadata

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"slices"
	"time"
)

// maxBatch bounds how many writers share a commit, and so how long the first of them waits.
const maxBatch = 256

// write is one caller's share of a transaction.
type write struct {
	apply func(*tx) error
	err   error
	done  chan struct{}
}

// tx is a transaction that several writes share.
type tx struct {
	session
	store *Store
	now   time.Time

	// wrote is whether the write in progress has changed anything.
	wrote bool
	// logged is whether the change log has grown.
	logged  bool
	buckets map[string]Bucket
	epochs  map[string]int64
	counts  map[string]Counts
}

// exec runs a statement that changes rows, and returns how many.
func (t *tx) exec(query string, args ...any) (int64, error) {
	statement, err := t.statements.get(t.ctx, query)
	if err != nil {
		return 0, err
	}
	result, err := statement.ExecContext(t.ctx, args...)
	if err != nil {
		t.wrote = true // a failed statement may have ended the whole transaction
		return 0, err
	}
	changed, err := result.RowsAffected()
	t.wrote = t.wrote || changed > 0
	return changed, err
}

func (t *tx) run(query string, args ...any) error {
	_, err := t.exec(query, args...)
	return err
}

// update runs apply in a transaction and returns once that is durable. If apply fails, nothing
// that it did remains. It may run more than once, so it must set its results afresh each time.
// Once it has started, update waits for the outcome even if ctx ends.
func (s *Store) update(ctx context.Context, apply func(*tx) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	w := &write{apply: apply, done: make(chan struct{})}
	select {
	case s.writes <- w:
		<-w.done
		if w.err != nil && s.dialect.isFull(w.err) {
			return fmt.Errorf("%w: %w", ErrFull, w.err)
		}
		return w.err
	case <-s.closing:
		return ErrClosed
	case <-ctx.Done():
		return ctx.Err()
	}
}

// commitLoop is the only writer. Whoever arrives during one commit shares the next, so there is no
// timer, and a lone writer does not wait.
func (s *Store) commitLoop() {
	w := writer{store: s}
	defer w.disconnect()
	for {
		var batch []*write
		select {
		case first := <-s.writes:
			batch = s.gather(append(batch, first))
		case <-s.closing:
			return
		}
		w.commit(batch)
		for _, write := range batch {
			close(write.done)
		}
	}
}

func (s *Store) gather(batch []*write) []*write {
	for len(batch) < maxBatch {
		select {
		case next := <-s.writes:
			batch = append(batch, next)
		default:
			return batch
		}
	}
	return batch
}

// writer holds the connection that commits.
type writer struct {
	store      *Store
	conn       *sql.Conn
	statements *statements
}

// commit sets the outcome of every write. A write that fails before it changes anything, as a
// failed condition does, costs the others nothing. One that fails later spoils the transaction,
// and the rest run again without it; a savepoint for each would slow every write.
func (w *writer) commit(batch []*write) {
	for len(batch) > 0 {
		spoiler, err := w.attempt(batch)
		if err != nil {
			w.disconnect()
			for _, write := range batch {
				write.err = fmt.Errorf("commit metadata: %w", err)
			}
			return
		}
		if spoiler < 0 {
			return
		}
		batch = slices.Concat(batch[:spoiler], batch[spoiler+1:])
	}
}

// attempt commits the batch and returns -1, or rolls back and returns the write that spoilt it.
func (w *writer) attempt(batch []*write) (spoiler int, err error) {
	t, err := w.begin()
	if err != nil {
		return -1, err
	}
	for i, write := range batch {
		t.wrote = false
		write.err = write.apply(t)
		if write.err != nil && (t.wrote || w.store.dialect.isFault(write.err)) {
			if t.run("ROLLBACK") != nil {
				w.disconnect()
			}
			return i, nil
		}
	}
	if err := t.saveCounts(); err != nil {
		return -1, err
	}
	if err := t.run("COMMIT"); err != nil {
		return -1, err
	}
	if t.logged {
		select {
		case w.store.changed <- struct{}{}:
		default:
		}
	}
	return -1, nil
}

func (w *writer) begin() (*tx, error) {
	ctx := context.Background()
	if w.conn == nil {
		conn, err := w.store.db.Conn(ctx)
		if err != nil {
			return nil, err
		}
		w.conn, w.statements = conn, &statements{source: conn}
	}
	t := &tx{
		session: session{ctx: ctx, statements: w.statements},
		store:   w.store,
		now:     w.store.Now(),
		buckets: map[string]Bucket{},
		epochs:  map[string]int64{},
		counts:  map[string]Counts{},
	}
	return t, t.run(w.store.dialect.begin)
}

// disconnect discards the connection instead of pooling it, which ends any transaction on it.
func (w *writer) disconnect() {
	if w.conn == nil {
		return
	}
	w.statements.close()
	_ = w.conn.Raw(func(any) error { return driver.ErrBadConn })
	w.conn, w.statements = nil, nil
}
