package main

import (
	"bytes"
	"database/sql"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/test/bucket"
)

// fileSized is too large to be kept in the metadata.
const fileSized = 100 << 10

// fileOf returns the path of a version's bytes in a data folder, or nothing.
func fileOf(folder string, version bucket.Version) string {
	paths, _ := filepath.Glob(filepath.Join(folder, "blobs", "??", "*"))
	for _, path := range paths {
		if content, _ := os.ReadFile(path); bytes.Equal(content, version.Body) {
			return path
		}
	}
	return ""
}

func requireShows(t *testing.T, b bucket.Bucket, want ...bucket.Version) {
	t.Helper()
	shown := map[string]bucket.Version{}
	for _, version := range b.Contents(t, "") {
		shown[version.Key] = version
	}
	for _, version := range want {
		require.True(t, bytes.Equal(version.Body, shown[version.Key].Body), "what %s shows under %q", b.Name, version.Key)
	}
}

// backupSteps are the manual's steps for one kind of database. restore returns the URL to start with, if any.
type backupSteps struct {
	database string
	backUp   func(source *servertest.Server)
	restore  func(folder string) (database string)
}

// requireOlderBackupCatchesUp goes back to a backup after which there were writes, deliveries and a collection.
func requireOlderBackupCatchesUp(t *testing.T, steps backupSteps) {
	destination := servertest.Start(t, servertest.Options(t))
	versioned, flat := destination.Bucket("backup"), destination.Bucket("flat")
	versioned.CreateVersioned(t)
	flat.Create(t)
	backupSite, _ := destination.Site(t, "backup")
	flatSite, _ := destination.Site(t, "flat")
	options := servertest.Options(t, backupSite, flatSite)
	options.Settings.CollectDelay, options.Settings.DatabaseURL = time.Millisecond, config.NewSecret(steps.database)
	source, folder := servertest.Start(t, options), options.Settings.DataDir
	photos := source.Bucket("photos")
	photos.CreateVersioned(t)
	photos.Replicate(t, bucket.Rule{Sites: "backup,flat"})
	onSites := func(command string) {
		on(t, source, command, "backup").exits(t, exitDone)
		on(t, source, command, "flat").exits(t, exitDone)
	}
	collect := func(from bucket.Bucket, version bucket.Version) {
		from.Remove(t, version)
		servertest.Eventually(t, func(c *assert.CollectT) { require.Empty(c, fileOf(folder, version)) })
	}

	photos.Put(t, "deleted, then written", bucket.Random(10))
	kept, collected := photos.Put(t, "kept", bucket.Random(fileSized)), photos.Put(t, "collected", bucket.Random(fileSized))
	source.Await(t, servertest.Settled)
	// The backup has these as PENDING, and its pauses will have run out.
	for _, site := range []string{"backup", "flat"} {
		on(t, source, "pause", site, "--for", "30m").exits(t, exitDone)
	}
	photos.Put(t, "overwritten", bucket.Random(10))
	photos.Delete(t, "deleted, then written")
	steps.backUp(source)

	// The first of these takes a name that the backup has as reserved.
	later := []bucket.Version{
		photos.Put(t, "new", bucket.Random(fileSized)), photos.Put(t, "overwritten", bucket.Random(10)), photos.Put(t, "deleted, then written", bucket.Random(10)),
	}
	photos.Delete(t, "kept")
	onSites("resume")
	source.Await(t, servertest.Settled)
	collect(photos, collected)
	require.NoError(t, source.Close())

	options.Settings.DatabaseURL = config.NewSecret(steps.restore(folder))
	options.Now = func() time.Time { return time.Now().Add(time.Hour) } // every lease and pause of the backup has run out
	source = servertest.Start(t, options)
	photos = source.Bucket("photos")
	requireShows(t, photos, kept, collected)
	scratch := source.Bucket("scratch")
	scratch.CreateVersioned(t)
	collect(scratch, scratch.Put(t, "sign of a collection", bucket.Random(fileSized)))
	unknown := fileOf(folder, later[0])
	require.NotEmpty(t, unknown, "bytes that the backup does not know must stay")
	requireShows(t, versioned, later...)
	requireShows(t, flat, later...)

	on(t, source, photosJob("restore")...).exits(t, exitDone)
	on(t, source, "scrub").exits(t, exitDone)
	require.NotEmpty(t, fileOf(folder, collected))
	onSites("resume")
	on(t, source, "wait").exits(t, exitDone)
	for _, b := range []bucket.Bucket{photos, versioned, flat} {
		requireShows(t, b, append(later, collected, bucket.Version{Key: "kept"})...)
	}
	for _, site := range []string{"backup", "flat"} {
		on(t, source, "verify", "s3://photos", "--site", site, "--deep").exits(t, exitDone)
	}
	on(t, source, "cleanup", "--unknown").exits(t, exitDone)
	require.NoFileExists(t, unknown)
	on(t, source, "scrub", "--dry-run").exits(t, exitDone)
}

func TestOlderBackupHarmsNoSiteAndCatchesUpFromIt(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "odd name?#%41.db")
	requireOlderBackupCatchesUp(t, backupSteps{
		backUp: func(source *servertest.Server) {
			done := jsonOf[server.Backup](t, source, exitDone, "backup", "create", file)
			info, err := os.Stat(file)
			require.NoError(t, err)
			require.Equal(t, server.Backup{File: file, Bytes: info.Size()}, done)
			require.EqualValues(t, 0o600, info.Mode())
		},
		restore: func(folder string) string {
			done := decoded[server.Reinstatement](t, begin(t, "backup", "restore", file, "--data-dir", folder, "--json"), exitDone)
			require.Equal(t, []string{"backup", "flat"}, done.Paused)
			require.FileExists(t, filepath.Join(done.Former, "afterbeat.db"))
			return ""
		},
	})
}

func TestBackupAndSiteReplaceALostDataFolder(t *testing.T) {
	t.Parallel()
	pair, file := servertest.StartPair(t), filepath.Join(t.TempDir(), "backup.db")
	written := []bucket.Version{pair.Photos.Put(t, "small", bucket.Random(10)), pair.Photos.Put(t, "large", bucket.Random(fileSized))}
	pair.Source.Await(t, servertest.Settled)
	require.NoError(t, pair.Source.Close())
	on(t, pair.Source, "backup", "create", file).exits(t, exitDone)
	folder := pair.Source.Dir.Path()
	require.NoError(t, os.RemoveAll(folder))

	stdout, _ := on(t, pair.Source, "backup", "restore", file).exits(t, exitDone)
	require.Contains(t, stdout, "afterbeat resume backup")
	_, err := server.Start(t.Context(), pair.Source.Options)
	require.Error(t, err)
	id := regexp.MustCompile(`disk ([A-Z2-7]{26})`).FindStringSubmatch(err.Error())
	require.NotNil(t, id, "%v", err)
	require.NoError(t, os.WriteFile(filepath.Join(folder, "blobs", "afterbeat-disk"), []byte(id[1]+"\n"), 0o600))
	source := servertest.Start(t, pair.Source.Options)
	on(t, source, "scrub").exits(t, exitDone)
	pair.Link.Down()
	requireShows(t, source.Bucket("photos"), written...)
}

func TestBadBackupsAreRefusedAndChangeNothing(t *testing.T) {
	t.Parallel()
	s, dir := servertest.Start(t, servertest.Options(t)), t.TempDir()
	s.Bucket("photos").Create(t)
	good := filepath.Join(dir, "good")
	on(t, s, "backup", "create", good).exits(t, exitDone)
	refused := func(code int, cause string, args ...string) {
		t.Helper()
		_, stderr := on(t, s, append([]string{"backup"}, args...)...).exits(t, code)
		require.Contains(t, stderr, cause)
	}
	refused(exitFailed, "exists already", "create", good)
	refused(exitFailed, "no such file", "create", filepath.Join(dir, "absent", "backup"))
	refused(exitUsage, "pg_dump", "create", good, "--database-url", "postgres://127.0.0.1:1/d")
	refused(exitUsage, "pg_restore", "restore", good, "--database-url", "postgres://127.0.0.1:1/d")
	refused(exitUsage, "no FILE is given", "restore")
	refused(exitFailed, "stop that process first", "restore", good)
	refused(exitFailed, "a database in use", "restore", s.Dir.MetadataPath())
	require.NoError(t, s.Close())

	sound, err := os.ReadFile(good)
	require.NoError(t, err)
	before, err := os.ReadFile(s.Dir.MetadataPath())
	require.NoError(t, err)
	const page = 4096
	for _, bad := range []struct {
		cause, edit string
		content     []byte
	}{
		{cause: "not Afterbeat's metadata"},
		{cause: "not Afterbeat's metadata", content: []byte("-- PostgreSQL database dump")},
		{cause: "damaged", content: sound[:len(sound)/2]},
		{cause: "damaged", content: slices.Concat(sound[:len(sound)-page], make([]byte, page))},
		{cause: "upgrade afterbeat", content: sound, edit: `INSERT INTO formats VALUES (999)`},
		{cause: "moved to PostgreSQL", content: sound, edit: `UPDATE installation SET moved = 1`},
	} {
		file := filepath.Join(dir, "bad")
		require.NoError(t, os.WriteFile(file, bad.content, 0o600))
		if bad.edit != "" {
			db, err := sql.Open("sqlite", file)
			require.NoError(t, err)
			_, err = db.Exec(bad.edit)
			require.NoError(t, errors.Join(err, db.Close()))
		}
		refused(exitFailed, bad.cause, "restore", file)
	}
	after, err := os.ReadFile(s.Dir.MetadataPath())
	require.NoError(t, err)
	require.True(t, bytes.Equal(before, after), "the database has changed")
	left, _ := filepath.Glob(filepath.Join(dir, "*"))
	require.Len(t, left, 2)
}
