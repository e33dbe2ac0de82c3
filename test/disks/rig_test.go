//go:build integration

package disks

import (
	"context"
	"crypto/md5"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
)

// partSize is the least that S3 allows for any part but the last.
const partSize = 5 << 20

var suite harness.Suite

func TestMain(m *testing.M) {
	suite.Main(m, 8, func(context.Context) error { return nil }, func(bool) error { return nil })
}

type digest = [md5.Size]byte

// rig is "afterbeat up" with a bucket on the location "disks", whose mountpaths are folders of dir with one letter.
type rig struct {
	*harness.Server
	t      *testing.T
	dir    string
	photos bucket.Bucket

	mu sync.Mutex
	// objects has each acknowledged write, and blobs the digests of their parts.
	objects map[string]digest
	blobs   []digest
}

func begin(t *testing.T, disks string, mirror int) *rig {
	t.Parallel()
	r := &rig{t: t, dir: t.TempDir(), objects: map[string]digest{}}
	paths, _ := json.Marshal(r.paths(disks))
	var err error
	r.Server, err = harness.Start(t.Context(), harness.Options{Binary: suite.Binary, Parent: suite.Dir, Config: fmt.Sprintf(`
locationConstraints:
  disks: {type: file, details: {mountpaths: %s, mirror: %d}}
pools:
  main: {locations: [disks], dontCleanupTime: 1ms}
`, paths, mirror)})
	require.NoError(t, err)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("The server's log:\n%s", r.LogTail())
		}
		require.NoError(t, r.Close())
	})
	r.photos = bucket.Open(r.S3(), "photos")
	require.NoError(t, r.photos.TryCreate(t.Context(), "main"))
	return r
}

func (r *rig) path(disk string) string { return filepath.Join(r.dir, disk) }

func (r *rig) paths(disks string) (paths []string) {
	for disk := range strings.SplitSeq(disks, "") {
		paths = append(paths, r.path(disk))
	}
	return paths
}

// run runs an operator's command, checks its exit code, and returns what it has printed.
func (r *rig) run(code int, args ...string) string {
	r.t.Helper()
	result, err := r.CLI(args...).Run(r.t.Context())
	require.NoError(r.t, err)
	require.Equal(r.t, code, result.Code, "afterbeat %v\n%s\n%s", args, result.Stdout, result.Stderr)
	return result.Stdout + result.Stderr
}

func (r *rig) admin() *admin.Client {
	client := admin.NewClient(r.Addresses.AdminURL(), config.NewSecret(r.Credentials.AdminToken), nil)
	r.t.Cleanup(client.Close)
	return client
}

// await returns the location once it meets a condition.
func (r *rig) await(holds func(schemas.Disks) bool) (disks schemas.Disks) {
	r.t.Helper()
	client := r.admin()
	require.EventuallyWithT(r.t, func(c *assert.CollectT) {
		list, err := client.Mountpaths(r.t.Context())
		require.NoError(c, err)
		disks = list.Locations[0]
		require.True(c, holds(disks), "%+v", disks)
	}, harness.Patience, 20*time.Millisecond)
	return disks
}

// put writes an object, in parts if it is larger than one.
func (r *rig) put(ctx context.Context, key string, size int) (err error) {
	object := bucket.Random(size)
	if size > partSize {
		_, err = r.photos.TryPutInParts(ctx, key, object, partSize)
	} else {
		_, err = r.photos.TryPut(ctx, key, object)
	}
	if err == nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.objects[key] = md5.Sum(object.Body)
		for part := range slices.Chunk(object.Body, partSize) {
			r.blobs = append(r.blobs, md5.Sum(part))
		}
	}
	return err
}

func (r *rig) keys() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Keys(r.objects))
}

// get makes one attempt, since a retry would hide a failure.
func (r *rig) get(ctx context.Context, key string) error {
	answer, err := r.photos.Client.GetObject(ctx, &s3.GetObjectInput{Bucket: &r.photos.Name, Key: &key}, func(o *s3.Options) { o.RetryMaxAttempts = 1 })
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	body, err := io.ReadAll(answer.Body)
	r.mu.Lock()
	defer r.mu.Unlock()
	if err == nil && md5.Sum(body) != r.objects[key] {
		err = fmt.Errorf("%s has other bytes than were written", key)
	}
	return err
}

// load calls each function over and over, until stop.
func (r *rig) load(calls ...func(turn int)) (stop func()) {
	ctx, cancel := context.WithCancel(r.t.Context())
	var workers sync.WaitGroup
	for _, call := range calls {
		workers.Go(func() {
			pace := time.NewTicker(10 * time.Millisecond)
			defer pace.Stop()
			for turn := 0; ctx.Err() == nil; turn++ {
				call(turn)
				<-pace.C
			}
		})
	}
	stop = func() {
		cancel()
		workers.Wait()
	}
	r.t.Cleanup(stop)
	return stop
}

// files returns the paths of the blobs' files in all folders, by their digest.
func (r *rig) files() map[digest][]string {
	paths, err := filepath.Glob(filepath.Join(r.dir, "?", "??", "*"))
	require.NoError(r.t, err)
	files := map[digest][]string{}
	for _, path := range paths {
		if content, err := os.ReadFile(path); !os.IsNotExist(err) {
			require.NoError(r.t, err)
			files[md5.Sum(content)] = append(files[md5.Sum(content)], path)
		}
	}
	return files
}

// requireMirrored checks that every acknowledged blob has just so many files, all on some disks, and that every object reads back.
func (r *rig) requireMirrored(disks string, mirror int) {
	r.t.Helper()
	files := r.files()
	for _, blob := range r.blobs {
		require.Len(r.t, files[blob], mirror)
		for _, path := range files[blob] {
			require.Contains(r.t, r.paths(disks), filepath.Dir(filepath.Dir(path)))
		}
	}
	for _, key := range r.keys() {
		require.NoError(r.t, r.get(r.t.Context(), key))
	}
}

func markerDigest() digest { return md5.Sum([]byte("\n")) }

// diskOf returns the letter of a file's mountpath.
func diskOf(path string) string { return filepath.Base(filepath.Dir(filepath.Dir(path))) }
