//go:build integration

package integration

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestBoto3WithDefaultSettingsReachesCeph(t *testing.T) {
	d := newReplicatingDesk(t)
	script, err := filepath.Abs("testdata/upload.py")
	require.NoError(t, err)
	tree := filepath.Join(d.Dir, "tree")
	for path, size := range map[string]int{"plain": 1000, "empty": 0, "multipart": 20 << 20, "presigned": 100_000} {
		writeFile(t, tree, path, size)
	}
	d.shell(t, `python3 "$SCRIPT" tree photos`, "SCRIPT="+script)
	d.shell(t, "afterbeat wait")
	d.requireTree(t, tree)

	plain := d.backup.Contents(t, "plain")
	require.Len(t, plain, 1)
	require.Equal(t, "text/plain", plain[0].Headers.ContentType)
	require.Equal(t, "boto3", plain[0].Metadata["client"])
	require.Equal(t, map[string]string{"stage": "edited"}, plain[0].Tags)
}
