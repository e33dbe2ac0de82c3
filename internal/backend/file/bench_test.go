package file_test

import (
	"bytes"
	"io"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/schemas"
)

// BenchmarkBlob shows what a Location costs beside a bare Store.
func BenchmarkBlob(b *testing.B) {
	location := func(mirror int, paths ...string) backend.Store {
		l, err := file.OpenLocation(b.Context(), file.Options{Mountpaths: paths, Mirror: mirror})
		require.NoError(b, err)
		b.Cleanup(l.Close)
		return l
	}
	folder, err := file.Open(b.TempDir())
	require.NoError(b, err)
	data := random(256 << 10)
	for name, store := range map[string]backend.Store{"folder": folder, "one": location(1, b.TempDir()), "2of3": location(2, b.TempDir(), b.TempDir(), b.TempDir())} {
		var last string
		b.Run("write/"+name, func(b *testing.B) {
			for b.Loop() {
				last = newName()
				require.NoError(b, store.Write(b.Context(), last, bytes.NewReader(data), int64(len(data))))
			}
		})
		b.Run("read/"+name, func(b *testing.B) {
			buffer := make([]byte, len(data))
			for b.Loop() {
				stream, err := store.Read(b.Context(), last, schemas.Span{Length: int64(len(data))})
				require.NoError(b, err)
				_, err = io.ReadFull(stream, buffer)
				require.NoError(b, err)
				require.NoError(b, stream.Close())
			}
		})
	}
}
