package metadata

import (
	"context"
	"errors"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// Reason is why a copy was made, or is to be made or removed.
type Reason string

// The reasons for a copy.
const (
	ReasonWrite       Reason = "write"
	ReasonReplacement Reason = "replacement"
	ReasonRebalance   Reason = "rebalance"
	ReasonImport      Reason = "import"
)

// The reasons to remove one.
const (
	ReasonExcess    Reason = "excess"
	ReasonMisplaced Reason = "misplaced"
	ReasonForced    Reason = "forced"  // misplaced, and to go even if it differs
	ReasonShifted   Reason = "shifted" // a rebalance has made another in its place
)

// Kind returns the task that a reason calls for.
func (r Reason) Kind() schemas.Kind {
	switch r {
	case ReasonWrite, ReasonReplacement, ReasonImport:
		return schemas.KindReplicate
	case ReasonRebalance:
		return schemas.KindRebalance
	default:
		return schemas.KindCleanup
	}
}

// MoveOutcome is how a move ended.
type MoveOutcome string

// The outcomes of a move.
const (
	MoveDone    MoveOutcome = "done"    // the detail of a copy is the location that it was read from
	MoveMoot    MoveOutcome = "moot"    // there was nothing to do
	MoveEarly   MoveOutcome = "early"   // dontCleanupTime has not passed
	MoveDiffers MoveOutcome = "differs" // a copy is not what it should be, so nothing was removed
	MoveFailed  MoveOutcome = "failed"
)

// Move is a copy that is to be made or removed.
type Move struct {
	schemas.BlobTarget
	Reason Reason
	// Job is set if a job waits for it: that job's Tag, a slash, and anything.
	Job string
	// Outcome is empty while it is owed.
	Outcome MoveOutcome
	Detail  string
}

const selectMoves = `SELECT blob, location, reason, job, outcome, detail FROM moves `

func scanMove(r scanner) (m Move, err error) {
	err = r.Scan(&m.Blob, &m.Location, &m.Reason, &m.Job, &m.Outcome, &m.Detail)
	return m, err
}

// move returns a move, and whether it is owed.
func (s session) move(target schemas.BlobTarget) (Move, bool, error) {
	move, err := scanMove(s.get(selectMoves+`WHERE blob = $1 AND location = $2`, target.Blob, target.Location))
	found, err := present(err)
	return move, found && move.Outcome == "", err
}

// Move returns what a blob owes a location, if anything.
func (s *Store) Move(ctx context.Context, target schemas.BlobTarget) (move Move, owed bool, err error) {
	return s.read(ctx).move(target)
}

func moveChange(m Move, bucket, key string) Change {
	entry := schemas.NewEntry(m.Location, bucket, key)
	entry.Kind, entry.Blob = m.Reason.Kind(), m.Blob
	return Change{Topic: schemas.TopicReplication, Key: schemas.RecordKey(bucket, key), Value: encode(entry)}
}

// oweCopies owes a blob's copies at once, with no job behind them.
func (t *tx) oweCopies(blob Blob, locations []string, reason Reason) error {
	for _, location := range locations {
		if err := t.oweMove(Move{BlobTarget: schemas.BlobTarget{Location: location, Blob: blob.Name}, Reason: reason}, blob); err != nil {
			return err
		}
	}
	return nil
}

// oweMove leaves a move that is there already as it is.
func (t *tx) oweMove(m Move, blob Blob) error {
	err := t.run(`INSERT INTO moves (blob, location, reason, job, owed_at, outcome, detail) VALUES ($1, $2, $3, $4, $5, '', '') ON CONFLICT DO NOTHING`,
		m.Blob, m.Location, string(m.Reason), m.Job, t.now.UnixMilli())
	if err != nil {
		return err
	}
	return t.log(schemas.TopicReplication, blob.Bucket, blob.Key, moveChange(m, blob.Bucket, blob.Key).Value)
}

// Order is the moves that a job wants for a blob. They are all for the same job.
type Order struct {
	Blob  Placed
	Moves []Move
	// Exact drops the order if the blob's copies have changed, or a move of it has begun.
	Exact bool
}

// Owe makes moves owed, and logs an entry for each. It returns those that it cannot yet, since another
// move holds their place. The orders are sorted by blob. A blob that is no longer in use is left out.
func (s *Store) Owe(ctx context.Context, orders []Order) (blocked []Order, err error) {
	err = s.update(ctx, func(t *tx) error {
		blocked = nil
		for _, order := range orders {
			blob, err := t.lockBlob(order.Blob.Name)
			if errors.Is(err, ErrNoBlob) || err == nil && blob.Unused {
				continue
			}
			if err != nil {
				return err
			}
			under, err := list(t.session, scanMove, selectMoves+`WHERE blob = $1`, blob.Name)
			switch {
			case err != nil:
				return err
			case order.Exact && (len(under) > 0 || !slices.Equal(blob.On(), order.Blob.On)):
				continue
			case slices.ContainsFunc(under, func(m Move) bool {
				return slices.ContainsFunc(order.Moves, func(wanted Move) bool { return wanted.Location == m.Location })
			}):
				blocked = append(blocked, order)
				continue
			}
			for _, move := range order.Moves {
				if err := t.oweMove(move, blob); err != nil {
					return err
				}
			}
		}
		return nil
	})
	return blocked, err
}

// EndMove ends a move, unless it has ended.
func (s *Store) EndMove(ctx context.Context, target schemas.BlobTarget, outcome MoveOutcome, detail string) error {
	err := s.updateBlob(ctx, target.Blob, func(t *tx, _ Blob) error {
		move, owed, err := t.move(target)
		if !owed {
			return err
		}
		return t.endMove(move, outcome, detail)
	})
	if errors.Is(err, ErrNoBlob) {
		return nil
	}
	return err
}

func (t *tx) endMove(m Move, outcome MoveOutcome, detail string) error {
	if m.Job == "" {
		return t.run(`DELETE FROM moves WHERE blob = $1 AND location = $2`, m.Blob, m.Location)
	}
	return t.run(`UPDATE moves SET owed_at = 0, outcome = $3, detail = $4 WHERE blob = $1 AND location = $2`, m.Blob, m.Location, string(outcome), detail)
}

const withTag = `WHERE job = $1 AND job <> ''`

// Moves returns the moves that have a job's tag.
func (s *Store) Moves(ctx context.Context, tag string) ([]Move, error) {
	return list(s.read(ctx), scanMove, selectMoves+withTag, tag)
}

// Withdraw deletes those moves, whether or not they have ended.
func (s *Store) Withdraw(ctx context.Context, tag string) error {
	return s.update(ctx, func(t *tx) error { return t.run(`DELETE FROM moves `+withTag, tag) })
}

// WithdrawOrphans deletes the moves of runs that have ended without doing so.
func (s *Store) WithdrawOrphans(ctx context.Context) error {
	// A run is active before it owes anything, so the tags are read first.
	tags, err := list(s.read(ctx), scanOne[string], `SELECT DISTINCT job FROM moves WHERE job <> ''`)
	if err != nil || len(tags) == 0 {
		return err
	}
	active, err := s.ActiveJobs(ctx)
	for _, tag := range tags {
		if err == nil && !slices.ContainsFunc(active, func(job Job) bool { return strings.HasPrefix(tag, job.Tag()+"/") }) {
			err = s.Withdraw(ctx, tag)
		}
	}
	return err
}

// WithdrawFrom deletes a pool's moves that wait for a location and belong to no job.
func (s *Store) WithdrawFrom(ctx context.Context, location, pool string) error {
	for page, err := range s.owedMoves(ctx, location, s.Now()) {
		if page = slices.DeleteFunc(page, func(m owedMove) bool { return m.Job != "" || m.pool != pool }); len(page) > 0 {
			err = s.update(ctx, func(t *tx) error {
				for _, m := range page {
					if err := t.run(`DELETE FROM moves WHERE blob = $1 AND location = $2 AND job = ''`, m.Blob, location); err != nil {
						return err
					}
				}
				return nil
			})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

type owedMove struct {
	Move
	pool, bucket, key string
}

func (s *Store) owedMoves(ctx context.Context, location string, since time.Time) iter.Seq2[[]owedMove, error] {
	return func(yield func([]owedMove, error) bool) {
		var at int64
		for last := ""; ; {
			page, err := list(s.read(ctx), func(r scanner) (m owedMove, err error) {
				err = r.Scan(&at, &m.Blob, &m.Reason, &m.Job, &m.pool, &m.bucket, keyColumn{&m.key})
				m.Location, last = location, m.Blob
				return m, err
			}, `SELECT m.owed_at, m.blob, m.reason, m.job, b.pool, b.bucket, b.key FROM moves m {lookup blobs b: b.name = m.blob}
				WHERE m.location = $1 AND m.owed_at > 0 AND m.owed_at <= $2 AND (m.owed_at, m.blob) > ($3, $4) ORDER BY m.owed_at, m.blob LIMIT $5`,
				location, since.UnixMilli(), at, last, sweepPage)
			if err == nil && len(page) == 0 || !yield(page, err) || len(page) < sweepPage {
				return
			}
		}
	}
}

// OwedMoves walks, a page at a time and oldest first, the entries of the moves that a location has been owed
// since the given time or longer.
func (s *Store) OwedMoves(ctx context.Context, location string, since time.Time) iter.Seq2[[]Change, error] {
	return func(yield func([]Change, error) bool) {
		for page, err := range s.owedMoves(ctx, location, since) {
			entries := make([]Change, len(page))
			for i, m := range page {
				entries[i] = moveChange(m.Move, m.bucket, m.key)
			}
			if !yield(entries, err) {
				return
			}
		}
	}
}
