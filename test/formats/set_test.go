package formats

import (
	"archive/zip"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
)

// set is the folder of one release's fixtures.
type set string

// The files of a set.
const (
	servedConfig   = "config/served.yaml"
	everyKeyConfig = "config/every-key.yaml"
	// foldersFile has the data folder and the mountpaths.
	foldersFile   = "folders.zip"
	dumpFile      = "postgres.sql"
	inventoryFile = "inventory.json"
	messagesFile  = "messages.json"
)

// The secrets in every set.
const (
	userKey, userSecret     = "FAKEUSERKEY", "fake-user-secret"
	readerKey, readerSecret = "FAKEREADERKEYFAKEKEY", "fake-reader-secret"
)

func (s set) path(name string) string { return filepath.Join(string(s), name) }

// sets are oldest first.
func sets(t *testing.T) (all []set) {
	folders, err := filepath.Glob("testdata/*")
	require.NoError(t, err)
	require.NotEmpty(t, folders)
	for _, folder := range folders {
		all = append(all, set(folder))
	}
	return all
}

func newest(t *testing.T) set {
	all := sets(t)
	return all[len(all)-1]
}

func inEachSet(t *testing.T, run func(t *testing.T, s set)) {
	t.Parallel()
	for _, s := range sets(t) {
		t.Run(filepath.Base(string(s)), func(t *testing.T) {
			t.Parallel()
			run(t, s)
		})
	}
}

func readJSON[T any](t *testing.T, path string) (value T) {
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(text, &value))
	return value
}

// unpack returns a new folder with the set's data folder and mountpaths.
func (s set) unpack(t *testing.T) string {
	archive, err := zip.OpenReader(s.path(foldersFile))
	require.NoError(t, err)
	defer archive.Close()
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, archive))
	return dir
}

// farSide is where the sites are.
type farSide struct {
	url string
	key config.KeyPair
}

// options are those of a server on the folders in dir.
func (s set) options(t *testing.T, dir string, far farSide) server.Options {
	text, err := os.ReadFile(s.path(servedConfig))
	require.NoError(t, err)
	path := filepath.Join(dir, "afterbeat.yaml")
	require.NoError(t, os.WriteFile(path, text, 0o600))
	options := servertest.Options(t)
	options.Config, err = config.Load(path, func(name string) (string, bool) {
		value, ok := map[string]string{"SITE": far.url, "KEY": far.key.AccessKey.Reveal(), "SECRET": far.key.SecretKey.Reveal()}[name]
		return value, ok
	})
	require.NoError(t, err)
	require.NoError(t, os.Remove(path))
	options.Settings.DataDir, options.Settings.UploadExpiry = filepath.Join(dir, "data"), 100*365*24*time.Hour
	return options
}

// startFarSide starts a server with the sites' buckets, which are empty.
func startFarSide(t *testing.T) (*servertest.Server, farSide) {
	far := servertest.Start(t, servertest.Options(t))
	far.Bucket("east").CreateVersioned(t)
	far.Bucket("flat").Create(t)
	return far, farSide{url: far.Addresses.S3URL(), key: far.Credentials.User}
}
