package blobs

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

func spareOf(data []byte) Spare {
	return Spare{Name: "spare", Open: func(span schemas.Span, _ error) (io.ReadCloser, error) {
		return io.NopCloser(io.NewSectionReader(bytes.NewReader(data), span.Offset, span.Length)), nil
	}}
}

func TestAnyRangeComesFromASpareWhereItsOwnBytesAreLost(t *testing.T) {
	r := newRig(t)
	var whole []byte
	var parts []metadata.Part
	for i, size := range []int{2*blockSize + 7, blockSize + 1, 3 * blockSize} {
		part, err := r.write(string(rune('a'+i)), bytes.NewReader(random(size)), size)
		require.NoError(t, err)
		whole, parts = append(whole, random(size)...), append(parts, part)
	}
	require.NoError(t, filepath.WalkDir(r.dir, func(path string, entry fs.DirEntry, err error) error {
		switch entry.Name() {
		case parts[1].Blob:
			return os.Remove(path)
		case parts[2].Blob:
			return os.Truncate(path, blockSize+9)
		}
		return err
	}))
	unreachable := Spare{Name: "unreachable", Open: func(schemas.Span, error) (io.ReadCloser, error) { return nil, errors.New("no route") }}
	altered := slices.Clone(whole)
	altered[len(altered)-1]++
	read := func(span schemas.Span, spares ...Spare) ([]byte, error) {
		reader, err := r.Open(t.Context(), parts, span, spares...)
		if err != nil {
			return nil, err
		}
		defer reader.Close()
		return io.ReadAll(reader)
	}

	rapid.Check(t, func(t *rapid.T) {
		from := rapid.IntRange(0, len(whole)).Draw(t, "from")
		to := len(whole) - rapid.IntRange(0, len(whole)-from).Draw(t, "short by")
		data, err := read(schemas.Span{Offset: int64(from), Length: int64(to - from)}, unreachable, spareOf(altered), spareOf(whole))
		require.NoError(t, err)
		require.True(t, bytes.Equal(whole[from:to], data))
	})
	data, err := read(schemas.Span{Length: int64(len(whole))}, unreachable, spareOf(altered))
	require.ErrorIs(t, err, ErrDamaged)
	require.ErrorContains(t, err, "on spare fails its checksum")
	require.True(t, bytes.HasPrefix(whole, data), "no wrong byte came before the error")
}
