package metadata

import (
	"context"
	"encoding/json"
	"regexp"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	testBucket = "photos"
	testSite   = "offsite"
)

// fixture is a store with a versioned bucket that replicates everything, on a clock that tests move.
type fixture struct {
	*Store
	t      *testing.T
	db     testDatabase
	millis atomic.Int64
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{t: t, db: newDatabase(t)}
	f.millis.Store(time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC).UnixMilli())
	f.Store = f.db.open(t, f.time)
	require.NoError(t, f.CreateBucket(t.Context(), testBucket, "default"))
	f.configure(VersioningEnabled, ruleFor(testSite))
	t.Cleanup(f.requireCountsMatchRows)
	return f
}

func ruleFor(sites ...string) Rule {
	rule := Rule{Enabled: true, DeleteMarkers: true}
	for _, site := range sites {
		rule.Destinations = append(rule.Destinations, Destination{Site: site, StorageType: "aws_s3"})
	}
	return rule
}

func (f *fixture) advance(d time.Duration) { f.millis.Add(d.Milliseconds()) }

func (f *fixture) configure(versioning Versioning, rules ...Rule) {
	require.NoError(f.t, f.EditBucket(f.t.Context(), testBucket, nil, func(b *Bucket) error {
		b.Versioning, b.Replication = versioning, nil
		if len(rules) > 0 {
			b.Replication = &Replication{Rules: rules}
		}
		return nil
	}))
}

func (f *fixture) blob(body string) NewBlob {
	return NewBlob{Blob: Blob{Name: f.NewBlobName(), Pool: "default", Size: int64(len(body)), Copies: []Copy{{Location: "local", Body: []byte(body)}}}}
}

func (f *fixture) writeOf(key, body string) Write {
	blob := f.blob(body)
	return Write{Bucket: testBucket, Key: key, Size: blob.Size, ETag: body, Blob: &blob, Content: Content{Pool: "default", Parts: []Part{{Blob: blob.Name, Size: blob.Size}}}}
}

func (f *fixture) put(key, body string) Version {
	written, err := f.Put(f.t.Context(), f.writeOf(key, body))
	require.NoError(f.t, err)
	return written.Version
}

func (f *fixture) delete(key string, id Stamp) Version {
	written, err := f.Delete(f.t.Context(), testBucket, key, string(id), nil)
	require.NoError(f.t, err)
	return written.Version
}

func target(key string) schemas.Target {
	return schemas.Target{Site: testSite, Bucket: testBucket, Key: key}
}

func (f *fixture) owed(key string) schemas.Work {
	work, err := f.Owed(f.t.Context(), target(key), Policy{Recheck: time.Minute})
	require.NoError(f.t, err)
	return work
}

func (f *fixture) writeBack(key string, work schemas.Work, outcome schemas.Outcome, siteID string) schemas.Receipt {
	result := schemas.Result{VersionID: work.VersionID, Revision: work.Revision, Outcome: outcome, SiteVersionID: siteID}
	if outcome == schemas.OutcomeFailed {
		result.Error = "AccessDenied: no"
	}
	receipt, err := f.WriteBack(f.t.Context(), target(key), result, time.Minute)
	require.NoError(f.t, err)
	return receipt
}

// finish ends the key's next step, which must be about v.
func (f *fixture) finish(v Version, outcome schemas.Outcome, siteID string) {
	work := f.owed(v.Key)
	require.Equal(f.t, string(v.ID), work.VersionID)
	require.False(f.t, f.writeBack(v.Key, work, outcome, siteID).Stale)
}

func (f *fixture) status(v Version) schemas.Status {
	replicas, err := f.Replicas(f.t.Context(), v)
	require.NoError(f.t, err)
	if len(replicas) == 0 {
		return ""
	}
	return replicas[0].Status
}

// drain empties the change log, and returns what it held for a topic.
func drain[T any](f *fixture, topic schemas.Topic) (messages []T) {
	changes, err := f.Changes(f.t.Context(), 10000)
	require.NoError(f.t, err)
	var ids []int64
	for _, change := range changes {
		if ids = append(ids, change.ID); change.Topic == topic {
			var message T
			require.NoError(f.t, json.Unmarshal(change.Value, &message))
			messages = append(messages, message)
		}
	}
	require.NoError(f.t, f.Published(f.t.Context(), ids, nil))
	return messages
}

// condemned ends the blobs that have been unused since before a time, and returns their names.
func (f *fixture) condemned(before time.Time) []string {
	names := func() []string {
		names, err := list(f.read(f.t.Context()), scanOne[string], `SELECT name FROM "blobs"`)
		require.NoError(f.t, err)
		return names
	}
	had := names()
	_, err := f.Condemn(f.t.Context(), before, 100)
	require.NoError(f.t, err)
	left := names()
	return slices.DeleteFunc(had, func(name string) bool { return slices.Contains(left, name) })
}

func (f *fixture) requireCountsMatchRows() {
	sites, err := f.Sites(context.Background())
	require.NoError(f.t, err)
	for _, site := range sites {
		for status, counted := range map[schemas.Status]schemas.Amount{schemas.Pending: site.Pending, schemas.Failed: site.Failed, schemas.Completed: site.Completed, schemas.Held: site.Held} {
			var rows schemas.Amount
			require.NoError(f.t, f.read(context.Background()).get(`SELECT COUNT(*), CAST(COALESCE(SUM(size), 0) AS BIGINT) FROM replicas WHERE site = $1 AND status = $2`,
				site.Name, status).Scan(&rows.Count, &rows.Bytes))
			require.Equal(f.t, rows, counted, "%s at %s", status, site.Name)
		}
	}
	placements, err := f.Placements(context.Background())
	require.NoError(f.t, err)
	rows, err := list(f.read(context.Background()), func(r scanner) (p Placement, err error) {
		var placed string
		err = r.Scan(&p.Pool, &placed, &p.Used, &p.Count, &p.Bytes)
		p.On = splitPlaced(placed)
		return p, err
	}, `SELECT pool, placed, refs > 0, COUNT(*), CAST(SUM(size) AS BIGINT) FROM blobs GROUP BY pool, placed, refs > 0`)
	require.NoError(f.t, err)
	require.ElementsMatch(f.t, rows, placements)
}

func (f *fixture) time() time.Time { return time.UnixMilli(f.millis.Load()) }

// exercise runs the queries of every busy path.
func (f *fixture) exercise() {
	t, ctx := f.t, f.t.Context()
	old, current := f.put("k", "1"), f.put("k", "2")
	f.finish(old, schemas.OutcomeFailed, "")
	f.finish(current, schemas.OutcomeCompleted, "")
	_, err := f.Retry(ctx, schemas.Selection{Bucket: testBucket})
	require.NoError(t, err)
	f.owed("k")
	f.owed("none")
	f.delete("k", f.delete("k", "").ID)
	_, err = f.Objects(ctx, Range{Bucket: testBucket, Limit: 1})
	require.NoError(t, err)
	_, err = f.Versions(ctx, Range{Bucket: testBucket, From: "k", Limit: 1}, current.ID)
	require.NoError(t, err)
	_, err = f.Uploads(ctx, Range{Bucket: testBucket, Limit: 1}, "")
	require.NoError(t, err)
	_, err = f.Blob(ctx, old.Content.Parts[0].Blob)
	require.NoError(t, err)
	_, err = f.Sites(ctx)
	require.NoError(t, err)
	for _, err := range f.Owing(ctx, testSite, f.Now()) {
		require.NoError(t, err)
	}
	f.trip()
	_, err = f.Release(ctx, schemas.Selection{Site: testSite}, testGuard)
	require.NoError(t, err)
	f.mend("k", f.seen("k")...)
	f.restore("k", f.restored(time.Hour, "restored"))
	all := Range{Bucket: testBucket, Limit: 1}
	_, err = f.Standings(ctx, all, testSite)
	require.NoError(t, err)
	_, err = f.PendingIn(ctx, all, testSite, f.Now())
	require.NoError(t, err)
	for _, currentOnly := range []bool{false, true} {
		_, _, err = f.Measure(ctx, all, currentOnly)
		require.NoError(t, err)
	}
	f.exerciseFollowUps()
	f.exerciseCopies()
	f.exerciseImports()
	f.condemned(f.Now().Add(time.Hour))
	_, err = f.CollectTombstones(ctx, -time.Hour, 10)
	require.NoError(t, err)
	f.exercisePeers()
}

func touchesBigTable(query string) bool {
	return regexp.MustCompile(`(FROM|UPDATE) (keys|versions|replicas|blobs|copies|tombstones|uploads|rechecks|site_uploads|strays|moves)\b`).MatchString(query)
}
