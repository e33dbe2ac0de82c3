//go:build integration

package integration

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
)

var suite harness.Suite

func TestMain(m *testing.M) {
	suite.Main(m, 2, func(context.Context) error { return nil }, func(bool) error { return nil })
}

// desk is a user's shell beside a running server, whose one site is a versioned bucket on Ceph.
type desk struct {
	*harness.Server
	photos, backup bucket.Bucket
}

func newDesk(t *testing.T) desk {
	t.Parallel()
	ceph, err := harness.Ceph()
	require.NoError(t, err)
	d := desk{backup: bucket.Open(ceph, bucket.NewName())}
	d.backup.CreateVersioned(t)
	d.Server, err = harness.Start(t.Context(), harness.Options{
		Binary: suite.Binary, Parent: t.TempDir(), Sites: []harness.Site{{Name: "ceph", Endpoint: ceph, Bucket: d.backup.Name, BucketMatch: true}},
	})
	require.NoError(t, err)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("The server's log:\n%s", d.LogTail())
		}
		require.NoError(t, d.Close())
	})
	d.photos = bucket.Open(d.S3(), "photos")
	return d
}

// newReplicatingDesk is newDesk with the source bucket set up.
func newReplicatingDesk(t *testing.T) desk {
	d := newDesk(t)
	d.photos.CreateVersioned(t)
	d.photos.Replicate(t, bucket.Rule{Sites: "ceph"})
	return d
}

// shell runs one command line that must succeed, in a shell that has loaded the server's env.sh.
func (d desk) shell(t *testing.T, line string, variables ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 4*harness.Patience)
	defer cancel()
	output, err := harness.Command{
		Dir:  d.Dir,
		Env:  slices.Concat(d.Environment(), []string{"GOTOOLCHAIN=local"}, variables),
		Args: []string{"sh", "-c", ". afterbeat-data/env.sh && exec " + line},
	}.Output(ctx)
	require.NoError(t, err)
	return output
}

// files returns the paths below a folder, sorted as S3 sorts keys.
func files(t *testing.T, dir string) (paths []string) {
	t.Helper()
	require.NoError(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			paths = append(paths, path)
		}
		return err
	}))
	slices.Sort(paths)
	return paths
}

func currentKeys(t *testing.T, b bucket.Bucket) (keys []string) {
	t.Helper()
	for pages := s3.NewListObjectsV2Paginator(b.Client, &s3.ListObjectsV2Input{Bucket: &b.Name}); pages.HasMorePages(); {
		page, err := pages.NextPage(t.Context())
		require.NoError(t, err)
		for _, object := range page.Contents {
			keys = append(keys, aws.ToString(object.Key))
		}
	}
	return keys
}

// requireServes checks that a URL, as a tool printed it, gives the bytes of a file.
func requireServes(t *testing.T, url, path string) {
	t.Helper()
	want, err := os.ReadFile(path)
	require.NoError(t, err)
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, strings.TrimSpace(url), nil)
	require.NoError(t, err)
	answer, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer answer.Body.Close()
	have, err := io.ReadAll(answer.Body)
	require.NoError(t, err)
	require.True(t, bytes.Equal(want, have), "the answer is not the file: %s, %.300q", answer.Status, have)
}

// requireTree checks that the site's current objects are the files of a folder, byte for byte.
func (d desk) requireTree(t *testing.T, dir string) {
	t.Helper()
	keys := currentKeys(t, d.backup)
	require.NotEmpty(t, keys)
	require.Equal(t, files(t, dir), keys)
	inParallel(t, keys, func(ctx context.Context, key string) error {
		want, err := os.ReadFile(filepath.Join(dir, key))
		if err != nil {
			return err
		}
		replica, err := d.backup.Client.GetObject(ctx, &s3.GetObjectInput{Bucket: &d.backup.Name, Key: &key})
		if err != nil {
			return err
		}
		defer replica.Body.Close()
		have, err := io.ReadAll(replica.Body)
		if err == nil && !bytes.Equal(want, have) {
			err = fmt.Errorf("the replica's %d bytes are not the file's %d", len(have), len(want))
		}
		return err
	})
}

func inParallel(t *testing.T, keys []string, check func(ctx context.Context, key string) error) {
	t.Helper()
	checks, ctx := errgroup.WithContext(t.Context())
	checks.SetLimit(8)
	for _, key := range keys {
		checks.Go(func() error {
			if err := check(ctx, key); err != nil {
				return fmt.Errorf("%q: %w", key, err)
			}
			return nil
		})
	}
	require.NoError(t, checks.Wait())
}

// writeFile makes a file of random bytes below a folder.
func writeFile(t *testing.T, dir, path string, size int) {
	t.Helper()
	path = filepath.Join(dir, path)
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
	require.NoError(t, os.WriteFile(path, bucket.Random(size).Body, 0o600))
}
