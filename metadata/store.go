// Package metadata owns the truth: buckets, versions, blobs, replicas and the change log, and the
// transactions that keep them consistent with each other. Its SQL is shared by every database.
package metadata

import (
	"context"
	"errors"
	"sync"
	"time"
)

// What a call reports when the state does not allow it. Nothing was changed.
var (
	ErrNoBucket       = errors.New("no such bucket")
	ErrBucketExists   = errors.New("the bucket exists")
	ErrBucketNotEmpty = errors.New("the bucket is not empty")
	ErrNoKey          = errors.New("no such key")
	ErrNoVersion      = errors.New("no such version")
	ErrDeleteMarker   = errors.New("the version is a delete marker")
	ErrNoUpload       = errors.New("no such upload")
	ErrPartChanged    = errors.New("a part was replaced meanwhile")
	ErrNoBlob         = errors.New("the blob has been collected")
	ErrFenced         = errors.New("the partition has passed to another worker")
	ErrNotDue         = errors.New("the step is not due yet")
	ErrPaused         = errors.New("the site is paused")
	ErrNoAccessKey    = errors.New("no such access key")
	ErrNoJob          = errors.New("no such job")
	ErrJobCompleted   = errors.New("the job has completed")
	ErrJobLost        = errors.New("the job was aborted, or has another owner")
	ErrNotVersioned   = errors.New("the bucket's versioning is not enabled")
)

// What a call reports when the database is in trouble.
var (
	ErrFull = errors.New("the metadata's disk is full")
	// ErrUnavailable means that the database did not answer. A write may or may not have committed.
	ErrUnavailable = errors.New("the metadata is not available")
	ErrLeadLost    = errors.New("the connection that held the role was lost")
	ErrClosed      = errors.New("the metadata store is closed")
)

// Store is an open metadata database. It is safe for concurrent use.
type Store struct {
	database   database
	traits     traits
	clock      *clock
	fresh      freshWrites
	memo       memo
	rules      ruleCache
	attachment attachment

	writes  chan *write
	changed chan struct{}
	closing chan struct{}
	writers sync.WaitGroup
}

// open starts the writers and migrates the database. It closes the database if it fails.
func open(ctx context.Context, db database, now func() time.Time) (*Store, error) {
	s := &Store{
		database: db,
		traits:   db.traits(),
		clock:    &clock{now: now},
		writes:   make(chan *write),
		changed:  make(chan struct{}, 1),
		closing:  make(chan struct{}),
	}
	serveBatches(&s.writers, s.traits.writers, s.writes, s.closing, s.commitBatch)
	var err error
	if s.clock.installation, err = s.migrate(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Close waits for the commits in progress, and closes the database.
func (s *Store) Close() error {
	close(s.closing)
	s.writers.Wait()
	return s.database.close()
}

// Ping reports whether the database answers.
func (s *Store) Ping(ctx context.Context) error {
	return s.read(ctx).get(`SELECT id FROM installation`).Scan(new(string))
}

// Installation returns the id that this metadata was given when it was created.
func (s *Store) Installation() string { return s.clock.installation }

// Now reads the store's clock.
func (s *Store) Now() time.Time { return s.clock.now() }

// The roles of which a running gateway or populator always holds one, unless another does.
const (
	RoleJobs      = "jobs"
	RolePopulator = "populator"
)

// Lead waits until no other process has a role, and then runs work in it. If the role is lost with
// the connection, work's context ends with the cause ErrLeadLost, which Lead also returns. The role
// is kept until work returns, even if ctx ends before.
func (s *Store) Lead(ctx context.Context, role string, work func(context.Context)) error {
	return s.database.lead(ctx, role, s.wake, work)
}

// read returns a session outside any transaction: each query sees the latest commit.
func (s *Store) read(ctx context.Context) session { return session{ctx: ctx, querier: s.database} }

// lookUp is read for the queries that every request makes, each of a few rows that an index leads to.
func (s *Store) lookUp(ctx context.Context) session {
	return session{ctx: ctx, querier: queryFunc(s.database.lookUp)}
}

type queryFunc func(ctx context.Context, query string, args []any, each func(scanner) error) error

func (f queryFunc) query(ctx context.Context, query string, args []any, each func(scanner) error) error {
	return f(ctx, query, args, each)
}
