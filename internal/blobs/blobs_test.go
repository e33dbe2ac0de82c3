package blobs

import (
	"bytes"
	"context"
	"crypto/md5"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const delay = 10 * time.Minute

type rig struct {
	*Blobs
	t     *testing.T
	dir   string
	disk  *flakyDisk
	ahead atomic.Int64
}

type flakyDisk struct {
	backend.Store
	removeError error
}

func (d *flakyDisk) Remove(ctx context.Context, name string) error {
	if d.removeError != nil {
		return d.removeError
	}
	return d.Store.Remove(ctx, name)
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, dir: t.TempDir()}
	start := time.Now()
	store, err := metadata.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "metadata.db"), func() time.Time {
		return start.Add(time.Duration(r.ahead.Load()))
	})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	require.NoError(t, store.CreateBucket(t.Context(), "photos", placement.DefaultPool))
	disk, err := file.Open(r.dir)
	require.NoError(t, err)
	r.disk = &flakyDisk{Store: disk}
	r.Blobs = New(Options{Metadata: store, Locations: []Location{Local(r.disk)}, Delay: delay})
	return r
}

func random(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	return data
}

// write stores a body as the only version of a key.
func (r *rig) write(key string, body io.Reader, size int) (part metadata.Part, err error) {
	err = r.Write(r.t.Context(), Origin{Pool: placement.DefaultPool, Bucket: "photos", Key: key}, body, int64(size), func(blob metadata.NewBlob) error {
		part = metadata.Part{Blob: blob.Name, Size: blob.Size}
		_, err := r.metadata.Put(r.t.Context(), metadata.Write{Bucket: "photos", Key: key, Blob: &blob, Content: metadata.Content{Parts: []metadata.Part{part}}})
		return err
	})
	return part, err
}

func (r *rig) put(key string, data []byte) metadata.Part {
	part, err := r.write(key, iotest.HalfReader(bytes.NewReader(data)), len(data))
	require.NoError(r.t, err)
	return part
}

// files returns the paths of the blobs on disk, by name.
func (r *rig) files() map[string]string {
	paths := map[string]string{}
	require.NoError(r.t, filepath.WalkDir(r.dir, func(path string, entry fs.DirEntry, err error) error {
		if _, isBlob := metadata.ParseStamp(entry.Name()); isBlob {
			paths[entry.Name()] = path
		}
		return err
	}))
	return paths
}

func (r *rig) collectAfter(d time.Duration) {
	r.ahead.Add(int64(d))
	require.NoError(r.t, r.Collect(r.t.Context()))
}

func TestAnySpanReadsBackWithItsMD5(t *testing.T) {
	r := newRig(t)
	var parts []metadata.Part
	var all []byte
	var edges []int64
	for i, size := range []int{blockSize, 0, 1, inlineLimit, inlineLimit + 1, 2*blockSize + 7, 0} {
		data := random(size)
		edges = append(edges, int64(len(all)), int64(len(all)+size/2), int64(len(all)+min(size, blockSize)))
		parts, all = append(parts, r.put(string(rune('a'+i)), data)), append(all, data...)
	}
	require.Len(t, r.files(), 3, "small bodies stay in the metadata")
	rapid.Check(t, func(t *rapid.T) {
		near := func(name string) int64 {
			return min(int64(len(all)), max(0, rapid.SampledFrom(edges).Draw(t, name)+rapid.Int64Range(-1, 1).Draw(t, name+" shift")))
		}
		a, b := near("a"), near("b")
		want := all[min(a, b):max(a, b)]
		body, err := r.OpenBody(r.t.Context(), parts, schemas.Span{Offset: min(a, b), Length: int64(len(want))})
		require.NoError(t, err)
		defer body.Close()
		have, err := io.ReadAll(body)
		require.NoError(t, err)
		sum := md5.Sum(want)
		require.True(t, bytes.Equal(want, have))
		require.Equal(t, sum[:], body.MD5)
	})
}

func TestReadNeverYieldsAWrongByte(t *testing.T) {
	data := random(3 * blockSize)
	flipped := bytes.Clone(data)
	flipped[blockSize+5] ^= 1
	for name, damage := range map[string]func(string) error{
		"flipped":   func(path string) error { return os.WriteFile(path, flipped, 0o600) },
		"truncated": func(path string) error { return os.Truncate(path, blockSize+5) },
		"missing":   os.Remove,
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			part := r.put("k", data)
			require.NoError(t, damage(r.files()[part.Blob]))
			var have bytes.Buffer
			reader, err := r.Open(t.Context(), []metadata.Part{part}, schemas.Span{Length: part.Size})
			if err == nil {
				defer reader.Close()
				_, err = io.Copy(&have, reader)
			}
			require.ErrorIs(t, err, ErrDamaged)
			require.True(t, bytes.HasPrefix(data, have.Bytes()))
		})
	}
}

func TestBadBodyIsNotCommittedAndItsBytesGo(t *testing.T) {
	r := newRig(t)
	atTheEnd := errors.New("the trailer does not match")
	for _, size := range []int{0, 10, inlineLimit + 1} {
		_, err := r.write("k", bytes.NewReader(random(size+1)), size)
		require.ErrorIs(t, err, ErrWrongSize)
		_, err = r.write("k", bytes.NewReader(random(size)), size+1)
		require.ErrorIs(t, err, ErrWrongSize)
		_, err = r.write("k", io.MultiReader(bytes.NewReader(random(size)), iotest.ErrReader(atTheEnd)), size)
		require.ErrorIs(t, err, atTheEnd)
	}
	_, err := r.metadata.Version(t.Context(), "photos", "k", "")
	require.ErrorIs(t, err, metadata.ErrNoKey)
	r.collectAfter(0)
	require.Empty(t, r.files())
}

func TestOverwrittenBytesGoAfterTheDelayAndUnknownOnesStay(t *testing.T) {
	r := newRig(t)
	unknown := r.metadata.NewBlobName()
	require.NoError(t, r.disk.Write(t.Context(), unknown, bytes.NewReader(random(1)), 1))
	small := r.put("k", random(1))
	r.put("k", random(blockSize))
	kept := r.put("k", random(blockSize))

	r.collectAfter(delay - time.Second)
	require.Len(t, r.files(), 3)
	r.collectAfter(2 * time.Second)
	require.Len(t, r.files(), 2)
	require.Contains(t, r.files(), kept.Blob)
	require.Contains(t, r.files(), unknown)
	_, err := r.metadata.Blob(t.Context(), small.Blob)
	require.ErrorIs(t, err, metadata.ErrNoBlob)
}

func TestFailedRemovalIsTriedAgain(t *testing.T) {
	r := newRig(t)
	r.put("k", random(blockSize))
	r.put("k", nil)
	r.disk.removeError = errors.New("the disk is away")
	r.ahead.Add(int64(2 * delay))
	require.ErrorContains(t, r.Collect(t.Context()), "the disk is away")
	r.disk.removeError = nil
	r.collectAfter(2 * delay)
	require.Empty(t, r.files())
}

// midway runs an action when a reader reaches it.
type midway func()

func (m midway) Read([]byte) (int, error) {
	m()
	return 0, io.EOF
}

func TestSlowUploadOutlivesCollection(t *testing.T) {
	r := newRig(t)
	slow := io.MultiReader(bytes.NewReader(random(blockSize)), midway(func() { r.collectAfter(3 * delay) }), bytes.NewReader(random(1)))
	part, err := r.write("k", slow, blockSize+1)
	require.NoError(t, err)
	r.collectAfter(3 * delay)
	require.Contains(t, r.files(), part.Blob)
}

func TestUploadOfADeadProcessIsCollectedAndCannotCommit(t *testing.T) {
	r := newRig(t)
	successor := New(r.options)
	stalled := io.MultiReader(bytes.NewReader(random(blockSize)), midway(func() {
		require.Len(t, r.files(), 1)
		r.ahead.Add(int64(2 * delay))
		require.NoError(t, successor.Collect(t.Context()))
		require.Empty(t, r.files())
	}))
	_, err := r.write("k", stalled, blockSize)
	require.ErrorIs(t, err, metadata.ErrNoBlob)
}

func TestReadKeepsItsBytesForAsLongAsItTakes(t *testing.T) {
	r := newRig(t)
	data := random(3 * blockSize)
	parts := []metadata.Part{r.put("a", data), r.put("b", data)}
	reader, err := r.Open(t.Context(), parts, schemas.Span{Length: int64(2 * len(data))})
	require.NoError(t, err)
	r.put("a", nil)
	r.put("b", nil)
	r.collectAfter(3 * delay)
	r.collectAfter(3 * delay)
	read, err := io.ReadAll(reader)
	require.NoError(t, err)
	require.True(t, bytes.Equal(append(data, data...), read))

	require.NoError(t, reader.Close())
	r.collectAfter(2 * delay)
	require.Empty(t, r.files())
}
