//go:build integration

package metadata

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/postgres"
)

const patience = time.Minute

// testDatabase is an empty database that a test may open more than once, as several processes would.
type testDatabase string

func newDatabase(t *testing.T) testDatabase { return testDatabase(postgres.URL(t)) }

func (d testDatabase) open(t *testing.T, now func() time.Time) *Store {
	store, err := OpenPostgres(t.Context(), string(d), now)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store
}

// another returns a second process's view of the same database.
func (f *fixture) another() *fixture {
	return &fixture{t: f.t, db: f.db, Store: f.db.open(f.t, f.time)}
}

func (f *fixture) connect() *pgx.Conn { return postgres.Connect(f.t, string(f.db)) }

func run(t *testing.T, conn *pgx.Conn, statements string) {
	_, err := conn.Exec(t.Context(), statements)
	require.NoError(t, err)
}

// Without this, TestKeysSortByBytes would prove nothing.
func TestServerSortsByALocale(t *testing.T) {
	var localeOrder bool
	require.NoError(t, postgres.Connect(t, postgres.URL(t)).QueryRow(t.Context(), `SELECT 'a' < 'B'`).Scan(&localeOrder))
	require.True(t, localeOrder)
}

func TestConcurrentStartsMigrateOnce(t *testing.T) {
	db := newDatabase(t)
	installations := make([]string, 6)
	var starts errgroup.Group
	for i := range installations {
		starts.Go(func() error {
			store, err := OpenPostgres(t.Context(), string(db), time.Now)
			if err != nil {
				return err
			}
			installations[i] = store.Installation()
			return store.Close()
		})
	}
	require.NoError(t, starts.Wait())
	for _, id := range installations {
		require.Equal(t, installations[0], id)
	}
}

func TestDatabaseInUseIsNeitherMigratedNorReinstated(t *testing.T) {
	for _, role := range []string{RoleJobs, RolePopulator} {
		f := newFixture(t)
		f.put("k", "x")
		require.NoError(t, f.Lead(t.Context(), role, func(ctx context.Context) {
			_, err := f.Reinstate(ctx)
			require.ErrorIs(t, err, errInUse)
			require.False(t, f.site().Paused)

			f.downgrade("")
			_, err = OpenPostgres(ctx, string(f.db), time.Now)
			require.ErrorIs(t, err, errInUse)
			var format int
			require.NoError(t, f.read(ctx).get(selectFormat).Scan(&format))
			require.Equal(t, 1, format)
		}))
		// The server lets go of the lock just after the connection has closed.
		require.Eventually(t, func() bool {
			store, err := OpenPostgres(t.Context(), string(f.db), time.Now)
			return err == nil && store.Close() == nil
		}, time.Minute, 10*time.Millisecond)
	}
}

func TestEmptyDatabaseIsNotTakenForARestoredOne(t *testing.T) {
	db := newDatabase(t)
	require.ErrorContains(t, CheckRestored(t.Context(), string(db)), "pg_restore")
	db.open(t, time.Now)
	require.NoError(t, CheckRestored(t.Context(), string(db)))
}

func TestCommitsWaitForTheDiskWhateverTheServersDefault(t *testing.T) {
	store := (newDatabase(t) + "&synchronous_commit=off").open(t, time.Now)
	var setting string
	require.NoError(t, store.read(t.Context()).get(`SHOW synchronous_commit`).Scan(&setting))
	require.Equal(t, "on", setting)
}

func TestBadURLIsRefusedWithoutItsPassword(t *testing.T) {
	_, err := OpenPostgres(t.Context(), "postgres://user:hunter2@127.0.0.1:port/db", time.Now)
	require.ErrorIs(t, err, ErrDatabaseURL)
	require.NotContains(t, err.Error(), "hunter2")
}

func TestGatewaysThatShareKeysLoseNoWrite(t *testing.T) {
	f := newFixture(t)
	const keys, rounds = 5, 20
	var writers errgroup.Group
	for _, gateway := range []*fixture{f, f.another(), f.another()} {
		for key := range 2 * keys {
			writers.Go(func() error {
				for range rounds {
					if _, err := gateway.Put(t.Context(), gateway.writeOf(fmt.Sprint(key%keys), "x")); err != nil {
						return err
					}
				}
				return nil
			})
		}
	}
	require.NoError(t, writers.Wait())
	versions, err := f.Versions(t.Context(), Range{Bucket: testBucket, Limit: 10000}, "")
	require.NoError(t, err)
	require.Len(t, versions, 3*2*keys*rounds)
	for i, v := range versions {
		require.Equal(t, i == 0 || versions[i-1].Key != v.Key, v.Latest)
	}
}

func TestDeadlockedWritesBothCommit(t *testing.T) {
	f := newFixture(t)
	f.put("a", "x")
	f.put("b", "x")
	var holding, writers sync.WaitGroup
	holding.Add(2)
	for gateway, order := range map[*fixture][2]string{f: {"a", "b"}, f.another(): {"b", "a"}} {
		meet := sync.OnceFunc(func() {
			holding.Done()
			holding.Wait()
		})
		writers.Go(func() {
			assert.NoError(t, gateway.update(t.Context(), func(tx *tx) error {
				_, err := tx.lockKey(testBucket, order[0])
				meet()
				if err == nil {
					_, err = tx.lockKey(testBucket, order[1])
				}
				return err
			}))
		})
	}
	writers.Wait()
}

func TestRuleChangeWaitsForWritesUnderTheOldRuleAndThenHoldsEverywhere(t *testing.T) {
	f := newFixture(t)
	other := f.another()
	reading, release := make(chan struct{}), make(chan struct{})
	var writers errgroup.Group
	writers.Go(func() error {
		write := other.writeOf("slow", "x")
		write.Condition = func(*Version) error {
			close(reading)
			<-release
			return nil
		}
		_, err := other.Put(t.Context(), write)
		return err
	})
	<-reading
	writers.Go(func() error {
		defer close(release)
		conn := f.connect()
		assert.Eventually(t, func() (waits bool) {
			err := conn.QueryRow(t.Context(), `SELECT EXISTS (SELECT 1 FROM pg_stat_activity WHERE application_name = current_schema() AND wait_event = 'advisory')`).Scan(&waits)
			return err == nil && waits
		}, patience, time.Millisecond)
		return nil
	})
	f.configure(VersioningEnabled, ruleFor("new"))
	require.Equal(t, []string{"slow"}, listedKeys(f, Range{}))
	require.NoError(t, writers.Wait())

	written, err := other.Put(t.Context(), other.writeOf("k", "x"))
	require.NoError(t, err)
	require.Equal(t, "new", written.Replicas[0].Site)
}

func TestChangeThatCommitsLateOrNeverHidesNoOther(t *testing.T) {
	f := newFixture(t)
	const insert = `BEGIN; INSERT INTO changes (topic, record_key, value) VALUES ('replication', '', '{"key": "%s"}')`
	slow, undone, idle := f.connect(), f.connect(), f.connect()
	run(t, idle, `BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT pg_current_xact_id()`)
	f.put("first", "x")
	run(t, slow, fmt.Sprintf(insert, "slow"))
	run(t, undone, fmt.Sprintf(insert, "undone")+"; ROLLBACK")
	f.put("last", "x")

	changes, err := f.Changes(t.Context(), 10)
	require.NoError(t, err)
	require.Len(t, changes, 2)
	run(t, slow, "COMMIT")
	require.NoError(t, f.Published(t.Context(), []int64{changes[0].ID, changes[1].ID}, nil))
	require.Equal(t, []schemas.Entry{{Key: "slow"}}, drain[schemas.Entry](f, schemas.TopicReplication))
}

func (f *fixture) cutConnections() {
	run(f.t, f.connect(), `SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE application_name = current_schema()`)
}

func TestOneLeadsAndStopsWhenItsConnectionIsLost(t *testing.T) {
	f := newFixture(t)
	other := f.another()
	leading, ended := make(chan struct{}), make(chan error, 1)
	var cause error
	go func() {
		ended <- f.Lead(t.Context(), "populator", func(ctx context.Context) {
			close(leading)
			<-ctx.Done()
			cause = context.Cause(ctx)
		})
	}()
	<-leading
	standby, cancel := context.WithTimeout(t.Context(), leadPoll+leadPoll/2)
	defer cancel()
	require.Error(t, other.Lead(standby, "populator", func(context.Context) { t.Error("two lead at once") }))

	other.put("k", "x")
	<-f.Changed() // only a signal from the other process can bring this

	f.cutConnections()
	require.ErrorIs(t, <-ended, ErrLeadLost)
	require.ErrorIs(t, cause, ErrLeadLost)
	led := false
	require.NoError(t, other.Lead(t.Context(), "populator", func(context.Context) { led = true }))
	require.True(t, led)
}

func TestLostConnectionsCostAtMostOneRequest(t *testing.T) {
	f := newFixture(t)
	f.put("k", "1")
	f.cutConnections()
	if _, err := f.Put(t.Context(), f.writeOf("k", "2")); err != nil {
		require.ErrorIs(t, err, ErrUnavailable)
	}
	f.put("k", "3")
}

func TestBucketCannotLiveOnADiskThatARunningGatewayLacks(t *testing.T) {
	f := newFixture(t)
	ctx, other := t.Context(), f.another()
	require.NoError(t, f.DeleteBucket(ctx, testBucket))
	require.NoError(t, f.Attach(ctx, gatewayOn("disk A")))
	require.NoError(t, other.Attach(ctx, gatewayOn("disk B")))
	require.ErrorContains(t, f.CreateBucket(ctx, "on-disk", "default"), "the gateway on disk B cannot reach")
	require.NoError(t, f.CreateBucket(ctx, "shared", "cloud"))

	// The other falls silent, and comes back to find a bucket beyond its reach.
	f.advance(2 * GatewayLife)
	require.NoError(t, f.CreateBucket(ctx, "on-disk", "default"))
	_, err := other.Reserve(ctx, "local", 1, f.Now())
	require.ErrorAs(t, err, new(*UnreachableError))
	require.ErrorAs(t, other.Heartbeat(ctx, f.Now()), new(*UnreachableError))

	require.NoError(t, f.DeleteBucket(ctx, "on-disk"))
	require.NoError(t, other.Heartbeat(ctx, f.Now()))
	require.True(t, other.IsForeign("local"), "what is left on disk A is not for it to collect")
	require.False(t, f.IsForeign("local"))
}

func TestRunningGatewaysCannotDisagreeAboutAPoolOrASite(t *testing.T) {
	f := newFixture(t)
	ctx, other, fine := t.Context(), f.another(), func() error { return nil }
	require.NoError(t, f.Attach(ctx, gatewayOn("disk A")))
	require.NoError(t, f.PlaceSite(ctx, testSite, "here", fine))
	elsewhere := gatewayOn("disk B")
	elsewhere.Pools["default"] = elsewhere.Pools["cloud"]
	require.ErrorAs(t, other.Attach(ctx, elsewhere), new(*UnreachableError))
	require.ErrorContains(t, other.PlaceSite(ctx, testSite, "there", fine), "while the gateway on disk A runs")

	require.NoError(t, f.Detach(ctx))
	require.NoError(t, other.Attach(ctx, elsewhere))
	require.NoError(t, other.PlaceSite(ctx, testSite, "there", fine))
}

// The plans are made while the tables are nearly empty, and kept.
func TestQueriesUseTheirIndexes(t *testing.T) {
	f := &fixture{t: t, db: newDatabase(t) + "&pool_max_conns=1"}
	f.Store = f.db.open(t, time.Now)
	require.NoError(t, f.CreateBucket(t.Context(), testBucket, "default"))
	f.configure(VersioningEnabled, ruleFor(testSite))
	f.exercise()

	conn, err := f.database.(*postgresDatabase).pool.Acquire(t.Context())
	require.NoError(t, err)
	defer conn.Release()
	type prepared struct {
		Name, Query string
		Parameters  int
	}
	rows, _ := conn.Query(t.Context(), `SELECT name, statement, cardinality(parameter_types) FROM pg_prepared_statements`)
	statements, err := pgx.CollectRows(rows, pgx.RowToStructByPos[prepared])
	require.NoError(t, err)
	require.Greater(t, len(statements), 30)
	for _, s := range statements {
		if !touchesBigTable(s.Query) || s.Parameters == 0 {
			continue
		}
		rows, _ := conn.Query(t.Context(), fmt.Sprintf(`EXPLAIN (COSTS OFF) EXECUTE %s (NULL%s)`, s.Name, strings.Repeat(", NULL", s.Parameters-1)), pgx.QueryExecModeSimpleProtocol)
		lines, err := pgx.CollectRows(rows, pgx.RowTo[string])
		require.NoError(t, err)
		plan := strings.Join(lines, "\n")
		assert.NotRegexp(t, `Seq Scan|(?m)(^|->  )Sort\b`, plan, s.Query)
		assert.NotRegexp(t, `Filter: .*\bkey = `, plan, "a key must be found by its index: %s", s.Query)
		if strings.Contains(plan, "_pending_by_age") || strings.Contains(plan, "_by_due") {
			assert.Regexp(t, `ORDER BY (owed_at|due)`, s.Query, plan)
		}
	}
}

func TestMoveKeepsEverythingAndRetiresTheFile(t *testing.T) {
	ctx, path, db := t.Context(), filepath.Join(t.TempDir(), "metadata.db"), newDatabase(t)
	embedded, err := OpenSQLite(ctx, path, time.Now)
	require.NoError(t, err)
	before := &fixture{t: t, Store: embedded}
	require.NoError(t, before.CreateBucket(ctx, testBucket, "default"))
	before.configure(VersioningEnabled, ruleFor(testSite))
	done, empty := before.put("a\x00é", "bytes"), before.put("empty", "")
	before.finish(done, schemas.OutcomeCompleted, "site-1")
	owed := before.owed("empty")
	require.NoError(t, embedded.Close())

	used := newFixture(t)
	_, err = MoveToPostgres(ctx, path, string(used.db), time.Now)
	require.ErrorIs(t, err, ErrTargetInUse)
	embedded, err = OpenSQLite(ctx, path, time.Now)
	require.NoError(t, err, "a refused move leaves the file in use")
	require.NoError(t, embedded.Close())

	counts, err := MoveToPostgres(ctx, path, string(db), time.Now)
	require.NoError(t, err)
	require.Subset(t, counts, []TableCount{{"versions", 2}, {"replicas", 2}, {"copies", 2}, {"changes", 3}})
	_, err = OpenSQLite(ctx, path, time.Now)
	_, moved := errors.AsType[*MovedError](err)
	require.True(t, moved)

	after := &fixture{t: t, Store: db.open(t, time.Now)}
	defer after.requireCountsMatchRows()
	require.Equal(t, embedded.Installation(), after.Installation())
	for _, v := range []Version{done, empty} {
		stored, err := after.Version(ctx, testBucket, v.Key, "")
		require.NoError(t, err)
		require.Equal(t, v, stored)
		blob, err := after.Blob(ctx, v.Content.Parts[0].Blob)
		require.NoError(t, err)
		require.Equal(t, v.ETag, string(blob.Copies[0].Body))
	}
	require.Equal(t, schemas.Completed, after.status(done))
	require.Equal(t, owed, after.owed("empty"))
	after.put("later", "x")
	require.Len(t, drain[schemas.Entry](after, schemas.TopicReplication), 3, "the change log goes on where it was")
}
