//go:build integration

package dashboard

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// poolConfig fills far and disk first. Only spare has a limit, which makes its copies the least worth keeping.
// The long interval leaves a change of health as the only cause of an automatic job.
const poolConfig = `
locationConstraints:
  far:
    type: aws_s3
    details: {awsEndpoint: %q, pathStyle: true, bucketName: %s, credentials: {accessKey: %q, secretKey: %q}}
  disk: {type: file, details: {mountpaths: [%q]}}
  spare: {type: file, sizeLimitGB: 1, details: {mountpaths: [%q]}}
pools:
  main: {locations: [far, disk, spare], factor: 2, placement: pack, unhealthyThreshold: 100ms, healInterval: 1h}
`

// holds reports whether a file in a folder has an object's bytes.
func holds(t *testing.T, dir string, body []byte) (found bool) {
	require.NoError(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(path)
		found = found || bytes.Equal(content, body)
		return err
	}))
	return found
}

func TestLocationThatGoesDownShowsAndTheButtonRemovesItsReplacement(t *testing.T) {
	t.Parallel()
	endpoint := suite.destination.S3()
	far := bucket.Open(endpoint, bucket.NewName())
	far.Create(t)
	link, err := proxy.Start(endpoint.URL)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, link.Close()) })
	disk, spare := t.TempDir(), t.TempDir()
	server, err := harness.Start(t.Context(), harness.Options{
		Binary: suite.Binary, Parent: suite.Dir,
		Config: fmt.Sprintf(poolConfig, link.URL(), far.Name, endpoint.AccessKey, endpoint.SecretKey, disk, spare),
	})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, server.Close()) })
	source := bucket.Open(server.S3(), "photos")
	require.NoError(t, source.TryCreateVersioned(t.Context(), "main"))
	written := source.Put(t, "cat", bucket.Random(100<<10))

	p := newTab(t)
	p.open(server.Addresses.AdminURL()+"/", server)
	p.write(server.Credentials.AdminToken)
	p.enter()
	const pool = `[aria-label="Pool main"]`
	p.see(pool, "Factor 2", "far Active Up 1 (100 KiB)", "disk Active Up 1 (100 KiB)", "spare Active Up 0 (0 B)")
	p.see("#summary", "Are all the copies there? Yes")
	stored := far.Contents(t, "")
	copied := stored[slices.IndexFunc(stored, func(v bucket.Version) bool { return bytes.Equal(v.Body, written.Body) })]

	link.Down()
	p.see(pool, "far has been down since", "far Active Down No longer counted", "spare Active Up 1 (100 KiB)")
	require.Contains(t, p.text(pool+" .cause"), strings.TrimPrefix(link.URL(), "http://"))
	p.see("#summary", "The location far is down")
	p.see("#jobs", "Heal the pool main Completed Automatic", "disk sent 1 (100 KiB)", "spare received 1 (100 KiB)")
	p.tabTo("Find the versions")
	p.write("s3://photos/cat")
	p.enter()
	p.see("#lookup", "2 of 2 copies in main", "far 100 KiB Down Not counted")
	p.fitsAPhone()

	// The automatic cleanup cannot check the copy that has come back, so it leaves the surplus to the button.
	link.Inject(proxy.Rule{Match: proxy.Match{Prefix: copied.Key}, Fault: proxy.Refuse})
	require.NoError(t, link.Up())
	p.see("#jobs", "Cleanup of the surplus in the pool main 1 finding left Automatic")
	p.click("#jobs", "Show findings")
	p.see("#jobs table", "photos/cat", "Failed on spare")
	p.see(pool, "Over the factor 1")
	require.True(t, holds(t, spare, written.Body))

	link.Heal()
	p.click(pool, "Remove the surplus")
	p.see("#jobs", "Cleanup of the surplus in the pool main Completed 1 blob", "spare removed 1 (100 KiB)")
	p.see(pool, "Over the factor 0")
	require.False(t, holds(t, spare, written.Body))
	require.True(t, holds(t, disk, written.Body))
	require.Equal(t, stored, far.Contents(t, ""))

	p.tabTo("Drain: spare")
	p.enter()
	require.Equal(t, "Cancel", p.focused())
	p.click("dialog", "Drain")
	p.see(pool, "spare Drained Safe to remove")
	p.tabTo("Activate: spare")
	p.enter()
	p.click("dialog", "Activate")
	p.see("#notice", "spare is active")
	p.tabTo("Maintenance: disk")
	p.enter()
	p.click("dialog", "Start maintenance")
	p.see(pool, "disk In maintenance", "spare Active")
}
