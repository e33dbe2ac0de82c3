//go:build integration

package integration

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestRcloneWithDefaultSettingsReachesCeph(t *testing.T) {
	d := newReplicatingDesk(t)
	rclone := func(args string) {
		t.Helper()
		// Without retries, any request that the server gets wrong fails the test.
		d.shell(t, "rclone --retries 1 --low-level-retries 1 "+args,
			"RCLONE_CONFIG_AFTERBEAT_TYPE=s3", "RCLONE_CONFIG_AFTERBEAT_PROVIDER=Other", "RCLONE_CONFIG_AFTERBEAT_ENDPOINT="+d.S3().URL,
			"RCLONE_CONFIG_AFTERBEAT_ACCESS_KEY_ID="+d.S3().AccessKey, "RCLONE_CONFIG_AFTERBEAT_SECRET_ACCESS_KEY="+d.S3().SecretKey)
		d.shell(t, "afterbeat wait")
	}
	tree := filepath.Join(d.Dir, "tree")
	for path, size := range map[string]int{"empty": 0, "changed": 10, "removed": 10, "moved": 100_000, "a b+c%/größe.txt": 1000} {
		writeFile(t, tree, path, size)
	}
	rclone("sync tree afterbeat:photos")
	d.requireTree(t, tree)

	writeFile(t, tree, "changed", 20)
	writeFile(t, tree, "multipart", 12<<20)
	rclone("rcat afterbeat:photos/multipart <tree/multipart") // a stream goes in parts; a file only from 200 MiB
	require.NoError(t, os.Remove(filepath.Join(tree, "removed")))
	require.NoError(t, os.Rename(filepath.Join(tree, "moved"), filepath.Join(tree, "moved here")))
	rclone("sync tree afterbeat:photos --track-renames")
	d.requireTree(t, tree)
	rclone("check tree afterbeat:photos --download")
}
