package metadata

import (
	"cmp"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

// Versioning is a bucket's versioning state, as S3 spells it.
type Versioning string

// The versioning states.
const (
	VersioningOff       Versioning = ""
	VersioningEnabled   Versioning = "Enabled"
	VersioningSuspended Versioning = "Suspended"
)

// Bucket is a bucket's settings.
type Bucket struct {
	Name       string
	Created    time.Time
	Pool       string
	Versioning Versioning
	// Replication is nil without a config.
	Replication *Replication
	// Quorum means that its reads and writes go through a majority of its peers.
	Quorum bool
}

// SiteTakenError means that a site serves one source bucket, and another has it.
type SiteTakenError struct{ Site, Bucket string }

func (e *SiteTakenError) Error() string {
	return fmt.Sprintf("site %q already serves bucket %q", e.Site, e.Bucket)
}

// CreateBucket adds an unversioned bucket that lives in a pool. It fails with an *UnreachableError
// unless every running gateway reaches that pool.
func (s *Store) CreateBucket(ctx context.Context, name, pool string) error {
	return s.update(ctx, func(t *tx) error {
		if _, err := t.takeBucket(name); !errors.Is(err, ErrNoBucket) {
			return cmp.Or(err, ErrBucketExists)
		}
		if err := t.settleIn(name, pool); err != nil {
			return err
		}
		return t.run(`INSERT INTO buckets (name, created, pool, versioning, revision) VALUES ($1, $2, $3, '', $4)`,
			name, t.now.UnixMilli(), pool, s.clock.name())
	})
}

// Bucket returns a bucket, or ErrNoBucket.
func (s *Store) Bucket(ctx context.Context, name string) (Bucket, error) {
	return s.recallBucket(s.lookUp(ctx), name)
}

func (s *Store) recallBucket(q session, name string) (Bucket, error) {
	return recall(s, &s.memo.buckets, name, func() (Bucket, error) { return s.loadBucket(q, name) })
}

func (s *Store) loadBucket(q session, name string) (Bucket, error) {
	bucket, rules := Bucket{Name: name}, s.rules.get(name)
	var revision Stamp
	var config sql.NullString
	err := q.get(`SELECT created, pool, versioning, quorum, revision, CASE WHEN revision <> $2 THEN replication END
		FROM buckets WHERE name = $1`, name, rules.revision).
		Scan(timeColumn{&bucket.Created}, &bucket.Pool, &bucket.Versioning, &bucket.Quorum, &revision, &config)
	if err != nil {
		return Bucket{}, orMissing(err, ErrNoBucket)
	}
	if revision != rules.revision {
		rules = cachedRules{revision: revision}
		if config.Valid {
			if err := json.Unmarshal([]byte(config.String), &rules.config); err != nil {
				return Bucket{}, fmt.Errorf("replication config of bucket %q: %w", name, err)
			}
		}
		s.rules.set(name, rules)
	}
	bucket.Replication = rules.config
	return bucket, nil
}

// bucket reads a bucket once for all the writes of a transaction.
func (t *tx) bucket(name string) (Bucket, error) {
	if bucket, ok := t.buckets[name]; ok {
		return bucket, nil
	}
	if err := t.shareBucket(name); err != nil {
		return Bucket{}, err
	}
	bucket, err := t.store.recallBucket(t.session, name)
	if err == nil {
		t.buckets[name] = bucket
	}
	return bucket, err
}

// takeBucket reads a bucket in order to change it. Every write that read its old settings has
// committed by then, on any gateway, and every later one reads the new.
func (t *tx) takeBucket(name string) (Bucket, error) {
	t.changeSettings()
	delete(t.buckets, name)
	if err := errors.Join(t.lockTopology(), t.lockBucket(name)); err != nil {
		return Bucket{}, err
	}
	return t.store.loadBucket(t.session, name)
}

// Buckets returns all buckets by name.
func (s *Store) Buckets(ctx context.Context) ([]Bucket, error) { return s.loadBuckets(s.read(ctx)) }

func (s *Store) loadBuckets(q session) ([]Bucket, error) {
	names, err := list(q, scanOne[string], `SELECT name FROM buckets ORDER BY name`)
	if err != nil {
		return nil, err
	}
	buckets := make([]Bucket, 0, len(names))
	for _, name := range names {
		bucket, err := s.loadBucket(q, name)
		if errors.Is(err, ErrNoBucket) {
			continue
		}
		if err != nil {
			return nil, err
		}
		buckets = append(buckets, bucket)
	}
	return buckets, nil
}

// EditBucket changes a bucket's versioning, replication config and consistency through edit, which may refuse.
// No other bucket's config may name any of the exclusive sites: that is a *SiteTakenError.
func (s *Store) EditBucket(ctx context.Context, name string, exclusive []string, edit func(*Bucket) error) error {
	return s.update(ctx, func(t *tx) error {
		bucket, err := t.takeBucket(name)
		if err != nil {
			return err
		}
		before, revision := bucket.Replication, s.clock.name()
		if err := edit(&bucket); err != nil {
			return err
		}
		if err := t.checkExclusive(name, exclusive); err != nil {
			return err
		}
		if err := t.updateCoverage(name, before, bucket.Replication, revision); err != nil {
			return err
		}
		if err := t.linkPeers(name, bucket.Replication); err != nil {
			return err
		}
		var config sql.NullString
		if bucket.Replication != nil {
			config = sql.NullString{String: string(encode(bucket.Replication)), Valid: true}
		}
		return t.run(`UPDATE buckets SET versioning = $2, revision = $3, replication = $4, quorum = $5 WHERE name = $1`,
			name, bucket.Versioning, revision, config, bucket.Quorum)
	})
}

func (t *tx) checkExclusive(name string, sites []string) error {
	if len(sites) == 0 {
		return nil
	}
	buckets, err := t.store.loadBuckets(t.session)
	if err != nil {
		return err
	}
	for _, other := range buckets {
		for _, site := range sites {
			if other.Name != name && other.Replication.Names(site) {
				return &SiteTakenError{Site: site, Bucket: other.Name}
			}
		}
	}
	return nil
}

// HasReplicas reports whether any version in the bucket is at the site or owed to it. It may read
// all of the bucket's replicas.
func (s *Store) HasReplicas(ctx context.Context, bucket, site string) (bool, error) {
	return s.read(ctx).get(`SELECT 1 FROM replicas WHERE bucket = $1 AND site = $2 LIMIT 1`, bucket, site).found(new(int))
}

func (s session) hasVersions(bucket string) (bool, error) {
	return s.get(`SELECT 1 FROM versions WHERE bucket = $1 LIMIT 1`, bucket).found(new(int))
}

// DeleteBucket removes a bucket that has no versions, and aborts its uploads.
func (s *Store) DeleteBucket(ctx context.Context, name string) error {
	return s.update(ctx, func(t *tx) error {
		bucket, err := t.takeBucket(name)
		if err != nil {
			return err
		}
		occupied, err := t.hasVersions(name)
		if err != nil {
			return err
		}
		if occupied {
			return ErrBucketNotEmpty
		}
		for more := true; more; {
			uploads, err := list(t.session, scanUpload, selectUploads+`WHERE bucket = $1 LIMIT 100`, name)
			if err != nil {
				return err
			}
			for _, upload := range uploads {
				if err := t.endUpload(upload, nil); err != nil {
					return err
				}
			}
			more = len(uploads) > 0
		}
		if err := t.updateCoverage(name, bucket.Replication, nil, ""); err != nil {
			return err
		}
		if err := t.unlinkPeers(name); err != nil {
			return err
		}
		s.rules.forget(name)
		return t.run(`DELETE FROM buckets WHERE name = $1`, name)
	})
}
