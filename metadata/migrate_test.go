package metadata

import (
	"testing"

	"github.com/stretchr/testify/require"
)

// downgrade turns a database into one of the first format, with the given rows.
func (f *fixture) downgrade(rows string) {
	first, err := migrations.ReadFile("migrations/001_initial.sql")
	require.NoError(f.t, err)
	require.NoError(f.t, f.update(f.t.Context(), func(tx *tx) error {
		tables := `SELECT name FROM sqlite_schema WHERE type = 'table'`
		if f.traits.shared {
			tables = `SELECT CAST(tablename AS TEXT) FROM pg_tables WHERE schemaname = current_schema()`
		}
		names, err := list(tx.session, scanOne[string], tables)
		script := ""
		for _, name := range names {
			script += `DROP TABLE ` + name + `;`
		}
		if err != nil {
			return err
		}
		return tx.open.script(script + string(first) + `CREATE TABLE formats (version INTEGER PRIMARY KEY); INSERT INTO formats VALUES (1);
			INSERT INTO installation (id) VALUES ('0123456789abcdef');` + rows)
	}))
}

func TestFirstFormatOpensWithItsFailuresRulesAndBlobs(t *testing.T) {
	f := newFixture(t)
	const revision = "019b7ca3c1480000f3a1c09e5d7b2e46"
	f.downgrade(`INSERT INTO sites (name, failed, failed_bytes) VALUES ('offsite', 1, 5), ('offsite2', 0, 0);
		INSERT INTO buckets VALUES ('plain', 1, 'default', '', '` + revision + `', NULL),
			('photos', 1, 'default', 'Enabled', '` + revision + `', '` + string(encode(Replication{Rules: []Rule{ruleFor(testSite)}})) + `');
		INSERT INTO replicas VALUES ('photos', 'k', 'offsite', '` + revision + `', 'aws_s3', 'FAILED', '` + revision + `', 5,
			TRUE, FALSE, FALSE, FALSE, 0, 1000, 2000, '', 'denied');
		INSERT INTO blobs (name, pool, state, refs, size, bucket, key) VALUES ('a1', 'default', 'live', 1, 5, 'photos', {as bytes: 'k'}),
			('b2', 'default', 'reserved', 0, 0, NULL, NULL), ('c3', 'default', 'condemned', 0, 1, 'photos', NULL);
		INSERT INTO copies VALUES ('a1', 'local', 'a1', '', 'stored', 'write', NULL), ('c3', 'cloud', 'c3', '', 'stored', 'write', NULL)`)
	f = &fixture{t: t, Store: f.db.open(t, f.time)}
	require.Equal(t, Coverage{Site: testSite, Bucket: testBucket, Since: revision}, f.coverage())
	require.Equal(t, fromMillis(1000), f.site().OldestLacking)
	require.Equal(t, "0123456789abcdef", f.Installation())

	blob := f.reread(Blob{Name: "a1"})
	require.True(t, blob.Key == "k" && blob.Copies[0].Is(Copy{Location: "local", Name: "a1"}), "%+v", blob)
	require.Equal(t, []Stray{{Location: "local", Key: "b2"}, {Location: "cloud", Key: "c3"}}, append(f.doomed("local"), f.doomed("cloud")...))
	f.requireCountsMatchRows()
}

func TestFirstFormatListsItsCurrentVersions(t *testing.T) {
	f := newFixture(t)
	const older, newer = "019b7ca3c1480000f3a1c09e5d7b2e46", "019b7ca3c1490000f3a1c09e5d7b2e46"
	f.downgrade(`INSERT INTO keys VALUES ('photos', {as bytes: 'k'}, '` + newer + `', '` + newer + `', '` + newer + `', TRUE),
			('photos', {as bytes: 'gone'}, '` + older + `', '', '', FALSE);
		INSERT INTO versions VALUES ('photos', {as bytes: 'k'}, '` + older + `', '` + older + `', FALSE, FALSE, 3, 'old', 1000, '{}', '{}'),
			('photos', {as bytes: 'k'}, '` + newer + `', '` + newer + `', TRUE, FALSE, 5, 'new', 2000, '{}', '{}')`)
	listed, err := f.db.open(t, f.time).Objects(t.Context(), Range{Bucket: testBucket, Limit: 10})
	require.NoError(t, err)
	require.Equal(t, []Version{{Bucket: testBucket, Key: "k", ID: newer, Null: true, Latest: true, Size: 5, ETag: "new", Modified: fromMillis(2000)}}, listed)
}
