//go:build integration

package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestS3cmdWithDefaultSettingsReachesCeph(t *testing.T) {
	d := newReplicatingDesk(t)
	host := strings.TrimPrefix(d.S3().URL, "http://")
	settings := fmt.Sprintf("[default]\naccess_key = %s\nsecret_key = %s\nhost_base = %s\nhost_bucket = %[3]s\nuse_https = False\n", d.S3().AccessKey, d.S3().SecretKey, host)
	require.NoError(t, os.WriteFile(filepath.Join(d.Dir, ".s3cfg"), []byte(settings), 0o600))
	s3cmd := func(args string) string {
		t.Helper()
		// It retries a request that fails, and warns that it does.
		output := d.shell(t, "s3cmd "+args+" 2>&1")
		require.NotContains(t, output, "WARNING")
		return output
	}
	const odd = "a b+c%/größe.txt"
	tree := filepath.Join(d.Dir, "tree")
	for path, size := range map[string]int{"empty": 0, "removed": 10, "moved": 100_000, odd: 1000} {
		writeFile(t, tree, path, size)
	}
	s3cmd("sync tree/ s3://photos/")
	// A file that the bucket has under another key is copied there, with the headers of a HEAD.
	d.shell(t, "cp tree/moved tree/twin")
	require.Contains(t, s3cmd("sync tree/ s3://photos/"), "remote copy:")
	writeFile(t, tree, "multipart", 16<<20)
	require.Contains(t, s3cmd("put tree/multipart s3://photos/"), "upload:")
	s3cmd("mv s3://photos/moved 's3://photos/moved here'")
	require.NoError(t, os.Rename(filepath.Join(tree, "moved"), filepath.Join(tree, "moved here")))
	s3cmd("del s3://photos/removed")
	require.NoError(t, os.Remove(filepath.Join(tree, "removed")))
	require.Empty(t, s3cmd("sync --delete-removed tree/ s3://photos/"), "nothing is left to do")
	d.shell(t, "afterbeat wait")
	d.requireTree(t, tree)

	s3cmd("mb s3://second")
	s3cmd("cp s3://photos/multipart s3://second/copy")
	require.Regexp(t, `^\S+ \S+ +16777216 +s3://second/copy\n$`, s3cmd("ls s3://second"))
	require.Regexp(t, `(?s)Payer: +BucketOwner.*Expiration Rule: none.*Policy: +none.*CORS: +none.*FULL_CONTROL`, s3cmd("info s3://second"))
	require.Contains(t, s3cmd("info s3://second/copy"), "File size: 16777216")
	s3cmd("get s3://second/copy downloaded")
	d.shell(t, "cmp downloaded tree/multipart")
	requireServes(t, s3cmd("signurl 's3://photos/"+odd+"' +3600"), filepath.Join(tree, odd))

	// By default only a copy of over 1 GiB goes in parts.
	require.NoError(t, os.WriteFile(filepath.Join(d.Dir, "parts.cfg"), []byte(settings+"multipart_copy_chunk_size_mb = 10\n"), 0o600))
	s3cmd("--config parts.cfg cp s3://photos/multipart s3://second/parts")
	requireServes(t, s3cmd("signurl s3://second/parts +3600"), filepath.Join(tree, "multipart"))

	// After an InvalidArgument, s3cmd tries again with Signature Version 2. The user must still see the cause.
	require.Contains(t, d.shell(t, "sh -c '! s3cmd put --add-header=x-amz-acl:secret tree/empty s3://second/ 2>&1'"), "not a canned ACL")
}
