package backendtest

import (
	"crypto/md5"
	"iter"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
)

// Collect joins the pages of a listing.
func Collect[T any](pages iter.Seq2[[]T, error]) (all []T, err error) {
	for page, err := range pages {
		if err != nil {
			return all, err
		}
		all = append(all, page...)
	}
	return all, nil
}

func (s storeSuite) blobsAreListedOnceAndResume(t *testing.T) {
	// A resume may be spelt differently when it comes from another page.
	list := func(resume string) (blobs []backend.Stored, resumes []string) {
		blobs, err := Collect(s.store.Blobs(t.Context(), resume))
		require.NoError(t, err)
		for i, blob := range blobs {
			require.True(t, blob.Resume != "" && utf8.ValidString(blob.Resume))
			resumes, blobs[i].Resume = append(resumes, blob.Resume), ""
		}
		return blobs, resumes
	}
	want, _ := list("")
	for size := range 2*PageSize + 2 {
		// Most share an end, and so a shard, in a store that has shards.
		name := blobName() + strings.Repeat("7", min(size, 2))
		require.NoError(t, s.store.Write(t.Context(), name, strings.NewReader(strings.Repeat("x", size)), int64(size)))
		want = append(want, backend.Stored{Name: name, Size: int64(size)})
	}
	all, resumes := list("")
	require.ElementsMatch(t, want, all)
	if s.store.Sorted() {
		require.True(t, slices.IsSortedFunc(all, func(a, b backend.Stored) int { return strings.Compare(a.Name, b.Name) }))
	}
	for _, i := range []int{0, PageSize - 1, PageSize, len(all) - 1} {
		rest, _ := list(resumes[i])
		require.True(t, slices.Equal(all[i+1:], rest), "after %d: %v", i, rest)
	}

	require.NoError(t, s.store.Remove(t.Context(), all[2].Name))
	rest, _ := list(resumes[2])
	require.Equal(t, all[3:], rest, "the blob to resume after may be gone")
	left, _ := list("")
	require.Equal(t, slices.Delete(all, 2, 3), left)
}

func (s storeSuite) statGivesTheSizeAndNoWrongDigest(t *testing.T) {
	for _, size := range []int{0, 300 << 10} {
		data := randomBytes(size)
		stat, err := s.store.Stat(t.Context(), s.write(t, data))
		require.NoError(t, err)
		want := backend.Stat{Size: int64(size)}
		if digest := md5.Sum(data); s.digests {
			want.MD5 = digest[:]
		}
		require.Equal(t, want, stat)
	}
}

// RequireLacksNothing checks that a store which cannot be reached fails, and never answers that it lacks a blob.
func RequireLacksNothing(t *testing.T, store backend.Store) {
	t.Helper()
	_, statErr := store.Stat(t.Context(), blobName())
	_, listErr := Collect(store.Blobs(t.Context(), ""))
	for _, err := range []error{statErr, listErr} {
		require.Error(t, err)
		require.NotErrorIs(t, err, backend.ErrNotFound)
	}
}
