//go:build !integration

package metadata

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

// testDatabase is an empty database that a test may open more than once. The integration tag swaps
// this file for postgres_test.go, so that all other tests run on both.
type testDatabase string

func newDatabase(t *testing.T) testDatabase {
	return testDatabase(filepath.Join(t.TempDir(), "odd name?#%41.db"))
}

func (d testDatabase) open(t *testing.T, now func() time.Time) *Store {
	store, err := OpenSQLite(t.Context(), string(d), now)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store
}

func TestSQLiteSyncsEveryCommit(t *testing.T) {
	f := newFixture(t)
	require.NoError(t, f.update(t.Context(), func(tx *tx) error {
		for pragma, want := range map[string]string{"journal_mode": "wal", "synchronous": "2", "auto_vacuum": "2"} {
			var have string
			if err := tx.get("PRAGMA " + pragma).Scan(&have); err != nil || have != want {
				return fmt.Errorf("%s is %q: %w", pragma, have, err)
			}
		}
		return nil
	}))
}

func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	path := string(newDatabase(t))
	store, err := OpenSQLite(t.Context(), path, time.Now)
	require.NoError(t, err)
	require.NoError(t, store.update(t.Context(), func(tx *tx) error { return tx.run(`INSERT INTO formats (version) VALUES (999)`) }))
	require.NoError(t, store.Close())
	before, err := os.ReadFile(path)
	require.NoError(t, err)

	_, err = OpenSQLite(t.Context(), path, time.Now)
	require.ErrorContains(t, err, "format 999")
	after, err := os.ReadFile(path)
	require.NoError(t, err)
	require.True(t, string(before) == string(after), "the file changed")
}

func TestFullDatabaseRefusesTheWriteAndRecovers(t *testing.T) {
	f := newFixture(t)
	kept := f.put("kept", "x")
	require.NoError(t, f.update(t.Context(), func(tx *tx) error { return tx.run(`PRAGMA max_page_count = 1`) }))
	_, err := f.Put(t.Context(), f.writeOf("big", strings.Repeat("x", 60_000)))
	require.ErrorIs(t, err, ErrFull)
	_, err = f.Version(t.Context(), testBucket, "big", "")
	require.ErrorIs(t, err, ErrNoKey)

	require.NoError(t, f.update(t.Context(), func(tx *tx) error { return tx.run(`PRAGMA max_page_count = 1000000`) }))
	f.put("big", strings.Repeat("x", 60_000))
	require.Equal(t, schemas.Pending, f.status(kept))
}

func TestForgottenBodiesShrinkTheFile(t *testing.T) {
	f := newFixture(t)
	f.configure(VersioningOff)
	pages := func() (count int) {
		require.NoError(t, f.read(t.Context()).get(`PRAGMA page_count`).Scan(&count))
		return count
	}
	empty := pages()
	for range 20 {
		write := f.writeOf("k", strings.Repeat("x", 60_000))
		write.ETag = "x"
		_, err := f.Put(t.Context(), write)
		require.NoError(t, err)
	}
	f.delete("k", "")
	require.Greater(t, pages(), empty+250)
	f.advance(time.Second)
	f.condemned(f.Now())
	require.Less(t, pages(), empty+10)
}

// A query that scans or sorts would slow down as the data grows, which no small test would show.
func TestQueriesUseTheirIndexes(t *testing.T) {
	f := newFixture(t)
	f.exercise()
	ctx, db := t.Context(), f.database.(*sqliteDatabase)
	var queries []string
	require.NoError(t, f.update(ctx, func(*tx) error {
		for _, prepared := range []*statements{&db.writer.statements, &db.statements} {
			for query := range prepared.prepared {
				queries = append(queries, query)
			}
		}
		return nil
	}))
	require.Greater(t, len(queries), 30)
	for _, query := range queries {
		if !touchesBigTable(query) {
			continue
		}
		rows, err := db.db.Query("EXPLAIN QUERY PLAN "+sqliteDialect(query), make([]any, 20)...)
		require.NoError(t, err)
		var plan []string
		for rows.Next() {
			var step string
			require.NoError(t, rows.Scan(new(int), new(int), new(int), &step))
			plan = append(plan, step)
			bounded := step == "SCAN s" || step == "SCAN sites" || step == "SCAN p" || step == "SCAN CONSTANT ROW"
			require.False(t, strings.Contains(step, "TEMP B-TREE") || strings.HasPrefix(step, "SCAN") && !bounded, "%s\n%s", query, step)
		}
		require.NoError(t, rows.Err())
		for _, status := range []string{"pending", "failed", "held"} {
			if strings.Contains(query, "status = '"+strings.ToUpper(status)+"'") {
				require.Contains(t, strings.Join(plan, "\n"), "INDEX replicas_"+status, query)
			}
		}
	}
}

func TestNoConnectionKeepsTheLogFromBeingReused(t *testing.T) {
	f := newFixture(t)
	f.put("k", "x")
	var busy, frames int
	require.NoError(t, f.read(t.Context()).get(`PRAGMA wal_checkpoint(TRUNCATE)`).Scan(&busy, &frames, new(int)))
	require.Equal(t, []int{0, 0}, []int{busy, frames})
}
