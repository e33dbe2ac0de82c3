//go:build integration

package integration

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/harness"
)

func TestResticRepositoryIsUsableHereAndAtCeph(t *testing.T) {
	d := newReplicatingDesk(t)
	ceph, err := harness.Ceph()
	require.NoError(t, err)
	restic := func(at harness.Endpoint, bucket, args string) {
		t.Helper()
		output := d.shell(t, `env AWS_ACCESS_KEY_ID="$KEY" AWS_SECRET_ACCESS_KEY="$SECRET" restic `+args+" 2>&1",
			"KEY="+at.AccessKey, "SECRET="+at.SecretKey, "RESTIC_REPOSITORY=s3:"+at.URL+"/"+bucket, "RESTIC_PASSWORD=for the test")
		require.NotContains(t, output, "retrying")
	}
	here := func(args string) { t.Helper(); restic(d.S3(), d.photos.Name, args) }
	// The cache would stand in for files that the site lacks, and a lock would be a write to it.
	there := func(args string) { t.Helper(); restic(ceph, d.backup.Name, "--no-cache --no-lock "+args) }

	tree := filepath.Join(d.Dir, "tree")
	for path, size := range map[string]int{"empty": 0, "kept": 2 << 20, "removed": 3 << 20, "a b/größe.txt": 1000} {
		writeFile(t, tree, path, size)
	}
	here("init")
	here("backup tree")
	require.NoError(t, os.Remove(filepath.Join(tree, "removed")))
	writeFile(t, tree, "added", 1<<20)
	here("backup tree")
	here("forget --keep-last 1 --prune")
	here("check --read-data")
	here("restore latest --target restored")
	d.shell(t, "diff -r tree restored/tree")

	d.shell(t, "afterbeat wait")
	there("check --read-data")
	there("restore latest --target rescued")
	d.shell(t, "diff -r tree rescued/tree")
	require.Equal(t, currentKeys(t, d.photos), currentKeys(t, d.backup), "what was pruned here is gone there")
}
