package formats

import (
	"database/sql"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/datadir"
	"github.com/afterbeat/afterbeat/schemas"
)

// raiseVersion makes the first number in a file 999.
func raiseVersion(t *testing.T, path string) {
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	at := regexp.MustCompile(`\d+`).FindIndex(text)
	require.NoError(t, os.WriteFile(path, []byte(string(text[:at[0]])+"999"+string(text[at[1]:])), 0o600))
}

const raiseFormat = `INSERT INTO formats (version) VALUES (999)`

func raiseSQLite(t *testing.T, path string) {
	db, err := sql.Open("sqlite", path)
	require.NoError(t, err)
	_, err = db.Exec(raiseFormat)
	require.NoError(t, errors.Join(err, db.Close()))
}

// raiseSQLiteAndCrash leaves the new format in the log alone.
func raiseSQLiteAndCrash(t *testing.T, path string) {
	open := filepath.Join(t.TempDir(), filepath.Base(path))
	require.NoError(t, os.Rename(path, open))
	db, err := sql.Open("sqlite", open)
	require.NoError(t, err)
	defer db.Close()
	_, err = db.Exec(raiseFormat)
	require.NoError(t, err)
	require.NoError(t, os.CopyFS(filepath.Dir(path), os.DirFS(filepath.Dir(open))))
	require.FileExists(t, path+"-wal")
}

// contents has the digest of each file at or below a path. SQLite's index of its log is a cache, which any reader builds anew.
func contents(t *testing.T, root string) map[string]string {
	found := map[string]string{}
	require.NoError(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if found[path] = ""; err != nil || entry.IsDir() || entry.Name() == "afterbeat.db-shm" {
			return err
		}
		text, err := os.ReadFile(path)
		found[path] = digest(text)
		return err
	}))
	return found
}

// unreached is for a server that sends nothing.
func unreached(t *testing.T) farSide {
	return farSide{url: "http://" + servertest.Reserve(t), key: config.KeyPair{AccessKey: config.NewSecret(userKey), SecretKey: config.NewSecret(userSecret)}}
}

func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	for name, newer := range map[string]struct {
		// raise is applied to the files that match, and untouched is a pattern too.
		files, untouched string
		raise            func(*testing.T, string)
	}{
		"data folder":           {"data/format.json", "*", raiseVersion},
		"credentials":           {"data/credentials.json", "data/[bcm]*", raiseVersion},
		"SQLite":                {"data/metadata/afterbeat.db", "data/[bcm]*", raiseSQLite},
		"SQLite after a crash":  {"data/metadata/afterbeat.db", "data/[bcm]*", raiseSQLiteAndCrash},
		"blob folder":           {"data/blobs/afterbeat-format", "data/blobs", raiseVersion},
		"mountpaths":            {"disk-[ab]/afterbeat-format", "disk-[ab]", raiseVersion},
		"record on a mountpath": {"disk-b/afterbeat-mountpaths", "disk-[ab]", raiseVersion},
		"record in the folder":  {"data/mountpaths-disks.json", "data/mountpaths-*", raiseVersion},
		"broker":                {"data/broker/meta.json", "data/broker", raiseVersion},
	} {
		t.Run(name, func(t *testing.T) {
			dir := newest(t).unpack(t)
			options := newest(t).options(t, dir, unreached(t))
			glob := func(pattern string) []string {
				paths, _ := filepath.Glob(filepath.Join(dir, pattern))
				require.NotEmpty(t, paths, pattern)
				return paths
			}
			look := func() (all []map[string]string) {
				for _, path := range glob(newer.untouched) {
					all = append(all, contents(t, path))
				}
				return all
			}
			for _, path := range glob(newer.files) {
				newer.raise(t, path)
			}
			before := look()
			started, err := server.Start(t.Context(), options)
			if err == nil {
				require.NoError(t, started.Close())
			}
			require.ErrorContains(t, err, " 999")
			require.Regexp(t, "(?i)(upgrade|newer) afterbeat", err.Error())
			require.Equal(t, before, look())
		})
	}
}

func TestNewerMountpathStaysOutOfServiceUntouched(t *testing.T) {
	t.Parallel()
	for _, file := range []string{"afterbeat-format", "afterbeat-mountpaths"} {
		dir := newest(t).unpack(t)
		source := servertest.Start(t, newest(t).options(t, dir, unreached(t)))
		disk := filepath.Join(dir, "disk-b")
		_, err := source.Admin.ChangeMountpath(t.Context(), "disks", schemas.MountpathRequest{Action: schemas.MountpathDisable, Path: disk})
		require.NoError(t, err)
		raiseVersion(t, filepath.Join(disk, file))
		before := contents(t, disk)
		for _, action := range []schemas.MountpathAction{schemas.MountpathEnable, schemas.MountpathAttach} {
			_, err = source.Admin.ChangeMountpath(t.Context(), "disks", schemas.MountpathRequest{Action: action, Path: disk})
			require.ErrorContains(t, err, "format 999")
		}
		require.NoError(t, source.Close())
		require.Equal(t, before, contents(t, disk))
	}
}

func TestNewerNodeRecordIsRefusedUntouched(t *testing.T) {
	dir, err := datadir.Open(t.TempDir())
	require.NoError(t, err)
	defer dir.Close()
	require.NoError(t, dir.SetNodeDisk("rack", "disk"))
	raiseVersion(t, filepath.Join(dir.Path(), "node.json"))
	before := contents(t, dir.Path())
	_, err = dir.NodeDisk("rack")
	require.ErrorContains(t, err, "version 999")
	require.Equal(t, before, contents(t, dir.Path()))
}

func TestNewerConfigIsRefused(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS(string(newest(t)))))
	raiseVersion(t, set(dir).path(everyKeyConfig))
	_, err := config.Load(set(dir).path(everyKeyConfig), fakeSecret)
	require.ErrorContains(t, err, "upgrade Afterbeat")
}
