// Package backendtest owns the conformance suites of the backend contracts. A backend joins with
// one call from its own tests.
package backendtest

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"io"
	"math"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

// Store checks the promises of backend.Store.
func Store(t *testing.T, store backend.Store, traits ...Trait) {
	s := storeSuite{store: store, digests: !slices.Contains(traits, NoDigests)}
	t.Run("BlobsAreListedOnceAndResume", s.blobsAreListedOnceAndResume) // first, while there are few
	t.Run("StatGivesTheSizeAndNoWrongDigest", s.statGivesTheSizeAndNoWrongDigest)
	t.Run("BlobsReadBackUnchanged", s.blobsReadBackUnchanged)
	t.Run("SpansEndWithTheBlob", s.spansEndWithTheBlob)
	t.Run("AbsentBlobIsNotFound", s.absentBlobIsNotFound)
	t.Run("RemoveTakesOneBlobAndCanBeRepeated", s.removeTakesOneBlobAndCanBeRepeated)
	t.Run("BodyErrorComesBackWrapped", s.bodyErrorComesBackWrapped)
	t.Run("CancelledWriteFails", s.cancelledWriteFails)
	t.Run("ConcurrentWritesStayApart", s.concurrentWritesStayApart)
}

type storeSuite struct {
	store   backend.Store
	digests bool
}

func (s storeSuite) blobsReadBackUnchanged(t *testing.T) {
	for _, size := range []int{0, 1, 4096, 1<<20 + 1} {
		name, data := blobName(), randomBytes(size)
		// This reader hides Seek and WriteTo, and gives its last bytes together with io.EOF.
		require.NoError(t, s.store.Write(t.Context(), name, iotest.DataErrReader(bytes.NewReader(data)), int64(len(data))))
		require.True(t, bytes.Equal(data, s.read(t, name, 0, int64(size))), "size %d", size)
	}
}

func (s storeSuite) spansEndWithTheBlob(t *testing.T) {
	name := s.write(t, []byte("0123456789"))
	for _, c := range []struct {
		offset, length int64
		want           string
	}{
		{0, 1, "0"}, {3, 4, "3456"}, {9, 1, "9"}, {4, 0, ""},
		{7, 9, "789"}, {7, math.MaxInt64, "789"}, {10, 1, ""}, {99, 1, ""},
	} {
		require.Equal(t, c.want, string(s.read(t, name, c.offset, c.length)), "%+v", c)
	}
}

func (s storeSuite) absentBlobIsNotFound(t *testing.T) {
	name := blobName()
	s.requireAbsent(t, name)
	require.NoError(t, s.store.Remove(t.Context(), name))
}

func (s storeSuite) removeTakesOneBlobAndCanBeRepeated(t *testing.T) {
	doomed, kept := s.write(t, []byte("doomed")), s.write(t, []byte("kept"))
	for range 2 {
		require.NoError(t, s.store.Remove(t.Context(), doomed))
		s.requireAbsent(t, doomed)
	}
	require.Equal(t, "kept", string(s.read(t, kept, 0, 4)))
}

func (s storeSuite) bodyErrorComesBackWrapped(t *testing.T) {
	for _, cause := range []error{errors.New("client hung up"), io.ErrUnexpectedEOF} {
		name := blobName()
		body := io.MultiReader(bytes.NewReader(randomBytes(1000)), iotest.ErrReader(cause))
		require.ErrorIs(t, s.store.Write(t.Context(), name, body, 2000), cause)
		require.NoError(t, s.store.Remove(t.Context(), name))
		s.requireAbsent(t, name)
	}
}

func (s storeSuite) cancelledWriteFails(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	body := io.MultiReader(onRead(cancel), io.LimitReader(rand.Reader, 64<<20))
	require.ErrorIs(t, s.store.Write(ctx, blobName(), body, 64<<20), context.Canceled)
}

func (s storeSuite) concurrentWritesStayApart(t *testing.T) {
	blobs := map[string][]byte{}
	var writers errgroup.Group
	for range 16 {
		// The same end sends them all to one shard, in a store that has shards.
		name, data := blobName()+"00", randomBytes(300<<10)
		blobs[name] = data
		writers.Go(func() error { return s.store.Write(t.Context(), name, bytes.NewReader(data), int64(len(data))) })
	}
	require.NoError(t, writers.Wait())
	for name, data := range blobs {
		require.True(t, bytes.Equal(data, s.read(t, name, 0, int64(len(data)))), name)
	}
}

func (s storeSuite) write(t *testing.T, data []byte) (name string) {
	t.Helper()
	name = blobName()
	require.NoError(t, s.store.Write(t.Context(), name, bytes.NewReader(data), int64(len(data))))
	return name
}

func (s storeSuite) read(t *testing.T, name string, offset, length int64) []byte {
	t.Helper()
	stream, err := s.store.Read(t.Context(), name, schemas.Span{Offset: offset, Length: length})
	require.NoError(t, err)
	data, err := io.ReadAll(stream)
	require.NoError(t, errors.Join(err, stream.Close()))
	return data
}

func (s storeSuite) requireAbsent(t *testing.T, name string) {
	t.Helper()
	_, err := s.store.Read(t.Context(), name, schemas.Span{Length: 1})
	require.ErrorIs(t, err, backend.ErrNotFound)
	_, err = s.store.Stat(t.Context(), name)
	require.ErrorIs(t, err, backend.ErrNotFound)
}

// onRead is an empty stream that calls a function when it is reached.
type onRead func()

func (f onRead) Read([]byte) (int, error) {
	f()
	return 0, io.EOF
}

func blobName() string { return hex.EncodeToString(randomBytes(12)) }

func randomBytes(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.Read(data) // documented never to fail
	return data
}
