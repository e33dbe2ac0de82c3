package backbeat

import (
	"bytes"
	"crypto/md5"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/delivery"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/tasks"
)

const (
	// large spans several checksum blocks, and is above expectAbove and maxUndigested.
	large = 1<<20 + 1000
	// smallLimit is the room on the location "small".
	smallLimit = 100
)

// pool is the real service over three folders. Writes land on "first", and are owed to "second".
type pool struct {
	t       *testing.T
	store   *metadata.Store
	blobs   *blobs.Blobs
	service *delivery.Service
	dirs    map[string]string
	routes  tasks.CopyRoutes
}

func newPool(t *testing.T) *pool {
	store, err := metadata.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "metadata.db"), time.Now)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	p := &pool{t: t, store: store, dirs: map[string]string{}}
	var locations []blobs.Location
	for name, limit := range map[string]int64{placement.LocalLocation: 0, "first": 0, "second": 0, "small": smallLimit} {
		p.dirs[name] = filepath.Join(t.TempDir(), name)
		disk, err := file.Open(p.dirs[name])
		require.NoError(t, err)
		locations = append(locations, blobs.Location{Name: name, Store: disk, Limit: limit})
	}
	config := placement.NewConfig("main", "first", "second", "small")
	config.Placement, config.Factor = schemas.PlacementPack, 2
	p.blobs = blobs.New(blobs.Options{Metadata: store, Locations: locations, Pools: []placement.Config{config}, Delay: time.Minute, SpoolDir: t.TempDir()})
	require.NoError(t, p.blobs.Attach(t.Context(), "gateway"))
	require.NoError(t, store.CreateBucket(t.Context(), "photos", "main"))
	p.service = delivery.New(delivery.Options{Metadata: store, Blobs: p.blobs, Log: zerolog.Nop()})
	p.routes = p.service
	return p
}

func (p *pool) handler() http.Handler {
	keys := auth.StaticKeys{{AccessKey: "service", SecretKey: "service-secret", Role: auth.Service}}
	return NewHandler(Options{Routes: p.service, Copies: p.service, Verifier: auth.NewVerifier(keys, time.Now), Log: zerolog.Nop()})
}

func listen(t *testing.T, handler http.Handler) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// bothWays runs a test with the routes in process, and over HTTP.
func bothWays(t *testing.T, test func(*testing.T, *pool)) {
	t.Run("in process", func(t *testing.T) {
		t.Parallel()
		test(t, newPool(t))
	})
	t.Run("over HTTP", func(t *testing.T) {
		t.Parallel()
		p := newPool(t)
		p.routes = clientOf(t, listen(t, p.handler()))
		test(t, p)
	})
}

// write stores an object, and returns the move that its factor needs.
func (p *pool) write(size int) (target schemas.BlobTarget, data []byte) {
	data = make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // it never fails
	origin := blobs.Origin{Pool: "main", Bucket: "photos", Key: fmt.Sprint("a//b +%2F/", size)}
	require.NoError(p.t, p.blobs.Write(p.t.Context(), origin, bytes.NewReader(data), int64(size), func(blob metadata.NewBlob) error {
		target = schemas.BlobTarget{Location: "second", Blob: blob.Name}
		_, err := p.store.Put(p.t.Context(), metadata.Write{
			Bucket: origin.Bucket, Key: origin.Key, Size: blob.Size, ETag: fmt.Sprintf("%x", md5.Sum(data)),
			Blob: &blob, Content: metadata.Content{Parts: []metadata.Part{{Blob: blob.Name, Size: blob.Size}}},
		})
		return err
	}))
	return target, data
}

// order owes a move as a job does, so that its outcome stays to be read.
func (p *pool) order(target schemas.BlobTarget, reason metadata.Reason) (outcome func() metadata.Move) {
	blocked, err := p.store.Owe(p.t.Context(), []metadata.Order{{
		Blob: metadata.Placed{Name: target.Blob}, Moves: []metadata.Move{{BlobTarget: target, Reason: reason, Job: "job/1"}},
	}})
	require.NoError(p.t, err)
	require.Empty(p.t, blocked)
	return func() metadata.Move {
		move, _, err := p.store.Move(p.t.Context(), target)
		require.NoError(p.t, err)
		require.NoError(p.t, p.store.Withdraw(p.t.Context(), "job/1"))
		return move
	}
}

func (p *pool) run(target schemas.BlobTarget) error {
	return tasks.NewMove(p.routes, target).Run(p.t.Context())
}

func (p *pool) blob(target schemas.BlobTarget) metadata.Blob {
	blob, err := p.store.Blob(p.t.Context(), target.Blob)
	require.NoError(p.t, err)
	return blob
}

// path returns the file of a recorded copy.
func (p *pool) path(target schemas.BlobTarget) (found string) {
	c, has := p.blob(target).CopyOn(target.Location)
	require.True(p.t, has, "no copy is recorded on %s", target.Location)
	require.NoError(p.t, filepath.WalkDir(p.dirs[target.Location], func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Name() == c.Name {
			found = path
		}
		return err
	}))
	require.NotEmpty(p.t, found, "the copy has no file")
	return found
}

// requireCopy checks that the move has ended in a copy with these bytes on disk.
func (p *pool) requireCopy(target schemas.BlobTarget, data []byte) {
	p.t.Helper()
	stored, err := os.ReadFile(p.path(target))
	require.NoError(p.t, err)
	require.True(p.t, bytes.Equal(data, stored), "the copy has other bytes")
	require.False(p.t, p.owed(target))
}

func (p *pool) requireStillOwed(target schemas.BlobTarget) {
	p.t.Helper()
	require.Equal(p.t, []string{"first"}, p.blob(target).On())
	require.True(p.t, p.owed(target))
}

func (p *pool) owed(target schemas.BlobTarget) bool {
	_, owed, err := p.store.Move(p.t.Context(), target)
	require.NoError(p.t, err)
	return owed
}

func on(location string, target schemas.BlobTarget) schemas.BlobTarget {
	return schemas.BlobTarget{Location: location, Blob: target.Blob}
}
