package metadata

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// maxConflicts is how often one write gives way to other transactions before it fails.
const maxConflicts = 5

// write is one caller's share of a transaction.
type write struct {
	// key is what it locks, or zero if it is not about one key.
	key keyName
	// prepare, if set, locks the key and asks for the rows that apply begins with. It changes nothing.
	prepare func(*tx) error
	apply   func(*tx) error
	err     error
	done    chan struct{}
}

// tx is a transaction that several writes share.
type tx struct {
	session
	open  transaction
	store *Store
	now   time.Time

	// wrote is whether the write in progress has changed anything.
	wrote bool
	// logged is whether the change log has grown.
	logged bool
	// suspended is whether the memo is.
	suspended bool
	buckets   map[string]Bucket
	epochs    map[string]int64
	counts    map[string]Counts
	placed    map[placementName]schemas.Amount
	blankKeys map[keyName]bool
	fresh     map[keyName]*freshWrite
}

// exec runs a statement that changes rows, and returns how many.
func (t *tx) exec(query string, args ...any) (int64, error) {
	changed, err := t.open.exec(query, args)
	t.wrote = t.wrote || changed > 0
	return changed, err
}

// run is exec for a statement whose count does not matter. Its error may show only later.
func (t *tx) run(query string, args ...any) error {
	t.wrote = true
	return t.open.queue(query, args)
}

// ask scans at most one row, at the latest by the next await.
func (t *tx) ask(query string, args []any, found *bool, into ...any) error {
	*found = false
	return t.open.ask(query, args, func(r scanner) error {
		*found = true
		return r.Scan(into...)
	})
}

// update runs apply in a transaction and returns once that is durable. If apply fails, nothing
// that it did remains. It may run more than once, so it must set its results afresh each time.
// Once it has started, update waits for the outcome even if ctx ends.
func (s *Store) update(ctx context.Context, apply func(*tx) error) error {
	return s.updateAt(ctx, keyName{}, nil, apply)
}

// updateAt is update for a write that locks one key.
func (s *Store) updateAt(ctx context.Context, key keyName, prepare, apply func(*tx) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	w := &write{key: key, prepare: prepare, apply: apply, done: make(chan struct{})}
	select {
	case s.writes <- w:
		<-w.done
		return w.err
	case <-s.closing:
		return ErrClosed
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *Store) commitBatch(batch []*write) {
	for _, group := range s.arrange(batch) {
		s.commit(group)
		for _, write := range group {
			close(write.done)
		}
	}
}

// arrange splits a batch into transactions. Where rows are locked, the writes of single keys go
// together in the order of their keys, and any other goes alone, so that locks are taken in one order.
func (s *Store) arrange(batch []*write) (groups [][]*write) {
	if !s.traits.shared {
		return [][]*write{batch}
	}
	slices.SortStableFunc(batch, func(a, b *write) int {
		return cmp.Or(cmp.Compare(a.key.bucket, b.key.bucket), cmp.Compare(a.key.key, b.key.key))
	})
	for len(batch) > 0 && batch[0].key == (keyName{}) {
		groups, batch = append(groups, batch[:1]), batch[1:]
	}
	if len(batch) > 0 {
		groups = slices.Insert(groups, 0, batch)
	}
	return groups
}

// commit sets the outcome of every write. A write that fails before it changes anything, as a
// failed condition does, costs the others nothing. One that fails later spoils the transaction,
// and the rest run again without it; a savepoint for each would slow every write.
func (s *Store) commit(batch []*write) {
	for conflicts := 0; len(batch) > 0; {
		spoiler, err := s.attempt(batch)
		cause, _ := asFault(err)
		switch {
		case spoiler >= 0:
			batch = slices.Concat(batch[:spoiler], batch[spoiler+1:])
		case err == nil:
			return
		case cause != nil && cause.kind != faultLost && len(batch) > 1:
			// Statements are queued, so the fault may be any write's.
			for i := range batch {
				s.commit(batch[i : i+1])
			}
			return
		case cause != nil && cause.kind == faultConflict && conflicts < maxConflicts:
			conflicts++
		default:
			for _, write := range batch {
				write.err = err
			}
			return
		}
	}
}

// attempt commits the batch and returns -1, or rolls back and returns the write that spoilt it.
// An error is the whole transaction's.
func (s *Store) attempt(batch []*write) (spoiler int, err error) {
	open, err := s.database.begin()
	if err != nil {
		return -1, err
	}
	t := &tx{
		session: session{ctx: context.Background(), querier: open}, open: open, store: s, now: s.Now(),
		buckets: map[string]Bucket{}, epochs: map[string]int64{}, counts: map[string]Counts{},
		placed: map[placementName]schemas.Amount{}, blankKeys: map[keyName]bool{}, fresh: map[keyName]*freshWrite{},
	}
	defer func() {
		if t.suspended {
			s.memo.resume()
		}
	}()
	// On a shared database, the first write of each key is prepared in one round trip with the others.
	early := func(i int) bool { return s.traits.shared && (i == 0 || batch[i-1].key != batch[i].key) }
	for i, write := range batch {
		if write.err = nil; write.prepare != nil && early(i) {
			write.err = write.prepare(t)
		}
		if _, ok := asFault(write.err); ok {
			open.rollback()
			return -1, write.err
		}
	}
	for i, write := range batch {
		if t.wrote = false; write.prepare != nil && !early(i) {
			write.err = write.prepare(t)
		}
		if write.err == nil {
			write.err = open.await()
		}
		if write.err == nil {
			write.err = write.apply(t)
		}
		if _, ok := asFault(write.err); ok {
			open.rollback()
			return -1, write.err
		}
		if write.err != nil && t.wrote {
			open.rollback()
			return i, nil
		}
	}
	for _, finish := range [...]func() error{t.dropBlankKeys, t.savePlacements, t.saveCounts} {
		if err := finish(); err != nil {
			open.rollback()
			return -1, err
		}
	}
	if err := open.commit(); err != nil {
		return -1, err
	}
	for key, write := range t.fresh {
		s.fresh.add(key, write)
	}
	if t.logged {
		s.wake()
		s.database.signal()
	}
	return -1, nil
}
