package metadata

import (
	"context"
	"errors"
	"regexp"
)

// database is all that differs between SQLite and PostgreSQL. Queries are shared, with their
// few differences in braces, which the database fills in.
type database interface {
	querier
	// lookUp is query for a few rows that an index leads to. It may wait for other look-ups.
	lookUp(ctx context.Context, query string, args []any, each func(scanner) error) error
	// begin starts a transaction that will write.
	begin() (transaction, error)
	traits() traits
	// signal tells the other processes that the change log has grown. It does not block.
	signal()
	// lead is Store.Lead. While it leads, it calls signalled for each signal of another process.
	lead(ctx context.Context, role string, signalled func(), work func(context.Context)) error
	close() error
}

// lookupPattern matches {lookup TABLE ALIAS: CONDITION}, which joins a table through its index, once for
// each row before it. A plain join leaves a planner free to scan a table that it takes for small.
var lookupPattern = regexp.MustCompile(`\{lookup (\w+) (\w+): ([^}]+)\}`)

// asBytesPattern matches {as bytes: TEXT}.
var asBytesPattern = regexp.MustCompile(`\{as bytes: ([^}]+)\}`)

// traits is how a database wants to be used.
type traits struct {
	// writers is how many transactions may be open at once.
	writers int
	// shared means that other transactions run beside ours, so that rows must be locked. Otherwise
	// a transaction has the whole database to itself.
	shared bool
	// shrink gives some free pages back to the file system, where that takes a statement.
	shrink string
}

type querier interface {
	// query calls each for every row of a result, and stops at its first error.
	query(ctx context.Context, query string, args []any, each func(scanner) error) error
}

// scanner is a row of a result.
type scanner interface{ Scan(into ...any) error }

// transaction ends with commit or rollback. After a failed commit, rollback is not needed.
type transaction interface {
	querier
	// exec runs a statement now, and returns how many rows it changed.
	exec(query string, args []any) (int64, error)
	// queue runs a statement before the next one that is not queued. That saves a round trip, and
	// means that its error may come from a later call.
	queue(query string, args []any) error
	// ask is queue for a query. Its rows have gone to each once await returns.
	ask(query string, args []any, each func(scanner) error) error
	await() error
	// script runs several statements, without arguments.
	script(text string) error
	commit() error
	rollback()
}

// fault is an error of the database itself. After one, a transaction can only be rolled back.
type fault struct {
	kind faultKind
	err  error
}

type faultKind int

const (
	// faultRefused means that a statement failed, so the transaction has not committed.
	faultRefused faultKind = iota
	// faultConflict is a refusal that gave way to another transaction, and is worth repeating.
	faultConflict
	// faultFull is a refusal for lack of space.
	faultFull
	// faultLost means that the database did not answer. A commit may or may not have happened.
	faultLost
)

func (f *fault) Error() string { return "metadata: " + f.err.Error() }
func (f *fault) Unwrap() error { return f.err }

func (f *fault) Is(target error) bool {
	return target == ErrFull && f.kind == faultFull || target == ErrUnavailable && (f.kind == faultLost || f.kind == faultConflict)
}

func asFault(err error) (*fault, bool) { return errors.AsType[*fault](err) }
