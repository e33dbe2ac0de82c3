package server_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
)

// twoDisks returns the options of a gateway whose default pool has the folders a and b of dir.
func twoDisks(t *testing.T) (options server.Options, dir string) {
	options, dir = servertest.Options(t), t.TempDir()
	options.Config = loadLocations(t, dir, `
locationConstraints:
  a: {type: file, details: {mountpaths: [a]}}
  b: {type: file, details: {mountpaths: [b]}}
pools: {default: {locations: [a, b], factor: 2, writeQuorum: 2}}
`)
	return options, dir
}

// writeAndStop leaves a bucket with one object.
func writeAndStop(t *testing.T, options server.Options) (written bucket.Version) {
	require.True(t, t.Run("write", func(t *testing.T) {
		photos := servertest.Start(t, options).Bucket("photos")
		photos.Create(t)
		written = photos.Put(t, "k", bucket.Random(100))
	}))
	return written
}

func unmount(t *testing.T, path string) {
	require.NoError(t, os.Rename(path, path+".away"))
	require.NoError(t, os.Mkdir(path, 0o700))
}

func TestGatewayStartsWithoutOneDiskAndTakesItBack(t *testing.T) {
	options, dir := twoDisks(t)
	written, a := writeAndStop(t, options), filepath.Join(dir, "a")
	unmount(t, a)
	photos := servertest.Start(t, options).Bucket("photos")
	got, err := getRange(t, photos, "k", "0-")
	require.NoError(t, err)
	require.Equal(t, written.Body, got)

	require.NoError(t, os.Remove(a), "the bare mount point must have stayed empty")
	require.NoError(t, os.Rename(a+".away", a))
	unmount(t, filepath.Join(dir, "b"))
	servertest.Eventually(t, func(c *assert.CollectT) {
		got, err := getRange(t, photos, "k", "0-")
		require.NoError(c, err)
		require.Equal(c, written.Body, got)
	})
}

func TestGatewayRefusesToStartWithNoDiskOfAPool(t *testing.T) {
	options, dir := twoDisks(t)
	writeAndStop(t, options)
	for _, name := range []string{"a", "b"} {
		unmount(t, filepath.Join(dir, name))
	}
	_, err := server.Start(t.Context(), options)
	require.ErrorAs(t, err, new(*config.Error))
	require.ErrorContains(t, err, "is its disk mounted?")
	require.NoError(t, os.Remove(filepath.Join(dir, "a")), "the bare mount point must have stayed empty")
}

func TestSoleCopyOnADiskThatIsAwayKeepsNoOtherObjectFromBeingServed(t *testing.T) {
	options, dir := twoDisks(t)
	written := writeAndStop(t, options)
	options.Config.Pools[0].WriteQuorum = 1
	a := filepath.Join(dir, "a")
	unmount(t, a)
	t.Run("write to b alone", func(t *testing.T) { servertest.Start(t, options).Bucket("photos").Put(t, "sole", bucket.Random(100)) })
	require.NoError(t, os.Remove(a))
	require.NoError(t, os.Rename(a+".away", a))
	unmount(t, filepath.Join(dir, "b"))
	photos := servertest.Start(t, options).Bucket("photos")
	_, err := getRange(t, photos, "sole", "0-")
	require.ErrorContains(t, err, "ServiceUnavailable")
	got, err := getRange(t, photos, "k", "0-")
	require.NoError(t, err)
	require.Equal(t, written.Body, got)
}

func TestBlankDiskIsFilledOnceItIsMarkedAndActivated(t *testing.T) {
	options, dir := twoDisks(t)
	written, a := writeAndStop(t, options), filepath.Join(dir, "a")
	unmount(t, a)
	require.NoError(t, os.WriteFile(filepath.Join(a, "afterbeat-format"), []byte("1\n"), 0o600))
	_, err := servertest.Start(t, options).Admin.SetLocationState(t.Context(), "a", schemas.LocationActive)
	require.NoError(t, err)
	servertest.Eventually(t, func(c *assert.CollectT) {
		paths, err := filepath.Glob(filepath.Join(a, "??", "*"))
		require.NoError(c, err)
		var contents [][]byte
		for _, path := range paths {
			content, err := os.ReadFile(path)
			require.NoError(c, err)
			contents = append(contents, content)
		}
		require.Contains(c, contents, written.Body)
	})
}
