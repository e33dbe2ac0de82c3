// Package metadata owns the truth: buckets, versions, blobs, replicas and the change log, and the
// transactions that keep them consistent with each other. Its SQL is shared by every database.
package metadata

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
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
	ErrPaused         = errors.New("the site is paused")
	ErrFull           = errors.New("the metadata's disk is full")
	ErrClosed         = errors.New("the metadata store is closed")
)

// Store is an open metadata database. It is safe for concurrent use.
type Store struct {
	db      *sql.DB
	dialect dialect
	clock   *clock
	reads   statements
	rules   ruleCache

	writes  chan *write
	changed chan struct{}
	closing chan struct{}
	writer  sync.WaitGroup
}

// open migrates the database and starts its writer. It closes db if it fails.
func open(ctx context.Context, db *sql.DB, dialect dialect, now func() time.Time) (*Store, error) {
	installation, err := migrate(ctx, db, dialect)
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	s := &Store{
		db:      db,
		dialect: dialect,
		clock:   &clock{now: now, installation: installation},
		reads:   statements{source: db},
		writes:  make(chan *write),
		changed: make(chan struct{}, 1),
		closing: make(chan struct{}),
	}
	s.writer.Go(s.commitLoop)
	return s, nil
}

// Close waits for the commit in progress, and closes the database.
func (s *Store) Close() error {
	close(s.closing)
	s.writer.Wait()
	s.reads.close()
	return s.db.Close()
}

// Ping reports whether the database answers.
func (s *Store) Ping(ctx context.Context) error {
	var id string
	if err := s.read(ctx).get(`SELECT id FROM installation`).Scan(&id); err != nil {
		return fmt.Errorf("metadata: %w", err)
	}
	return nil
}

// Now reads the store's clock.
func (s *Store) Now() time.Time { return s.clock.now() }

// read returns a session outside any transaction: each query sees the latest commit.
func (s *Store) read(ctx context.Context) session {
	// The driver starts a goroutine for each query whose context can end. Queries here are short.
	return session{ctx: context.WithoutCancel(ctx), statements: &s.reads}
}
