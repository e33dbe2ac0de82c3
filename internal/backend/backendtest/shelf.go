package backendtest

import (
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

// Shelved is a site whose objects can be taken in place.
type Shelved interface {
	Readable
	backend.Shelf
}

// Shelf checks the promises of backend.Shelf on an empty bucket.
func Shelf(t *testing.T, site Shelved, versioned bool, traits ...Trait) {
	s := shelfSuite{catalogSuite{siteSuite{site: site, versioned: versioned, traits: traits}, site}, site}
	t.Run("CurrentObjectsAreListedAsTheyAreDescribed", s.currentObjectsAreListedAsTheyAreDescribed) // first, as it lists the whole bucket
	t.Run("ObjectHasItsAttributes", s.objectHasItsAttributes)
	t.Run("ReadsHoldOnlyForTheirETag", s.readsHoldOnlyForTheirETag)
	t.Run("RemovalSparesAnotherObjectAndEveryVersion", s.removalSparesAnotherObjectAndEveryVersion)
}

// RequireShelfFails checks that a shelf which cannot be reached fails, and takes nothing for gone or changed.
func RequireShelfFails(t *testing.T, class schemas.Class, shelf backend.Shelf) {
	t.Helper()
	_, listErr := Collect(shelf.Objects(t.Context(), "", ""))
	_, _, objectErr := shelf.Object(t.Context(), "key")
	_, readErr := shelf.ReadObject(t.Context(), "key", "7", schemas.Span{Length: 1})
	for _, err := range []error{listErr, objectErr, readErr, shelf.RemoveObject(t.Context(), "key", "7")} {
		RequireClass(t, class, err)
	}
}

type shelfSuite struct {
	catalogSuite
	shelf backend.Shelf
}

func (s shelfSuite) currentObjectsAreListedAsTheyAreDescribed(t *testing.T) {
	keys := []string{".afterbeat0", "a", "a+b %2F", "a/", "a//b", "a/b", "b", "日本語/\uff01"}
	s.put(t, "a", "an older version")
	for _, key := range keys {
		s.put(t, key, key)
	}
	for i := range PageSize + 1 {
		s.put(t, fmt.Sprint(backend.ReservedPrefix, "id/", i), "")
	}
	s.put(t, "a/deleted", "")
	_, err := s.site.Delete(t.Context(), "a/deleted")
	require.NoError(t, err)

	list := func(prefix, resume string) (objects []backend.Object, keys []string) {
		objects, err := Collect(s.shelf.Objects(t.Context(), prefix, resume))
		require.NoError(t, err)
		for _, object := range objects {
			keys = append(keys, object.Key)
		}
		return objects, keys
	}
	all, listed := list("", "")
	require.ElementsMatch(t, keys, listed)
	require.True(t, slices.IsSorted(slices.DeleteFunc(slices.Clone(listed), func(key string) bool { return !s.shelf.Sorts(key) })))
	for i, object := range all {
		_, rest := list("", object.Resume)
		require.True(t, slices.Equal(listed[i+1:], rest), "after %q: %q", object.Key, rest)
		object.Resume = ""
		require.Equal(t, object, s.object(t, object.Key))
		require.EqualValues(t, len(object.Key), object.Size)
		require.True(t, object.ETag != "" && !strings.Contains(object.ETag, `"`), object.ETag)
		require.Zero(t, object.Modified.Nanosecond())
		require.WithinDuration(t, time.Now(), object.Modified, time.Hour)
	}
	for prefix, want := range map[string][]string{"a/": {"a/", "a//b", "a/b"}, "none": nil, backend.ReservedPrefix: nil} {
		_, found := list(prefix, "")
		require.ElementsMatch(t, want, found, prefix)
	}
}

func (s shelfSuite) objectHasItsAttributes(t *testing.T) {
	id, err := s.site.Put(t.Context(), t.Name(), fullAttributes(), Body([]byte("data")))
	require.NoError(t, err)
	want, err := s.catalog.Describe(t.Context(), t.Name(), id)
	require.NoError(t, err)
	require.NotEmpty(t, want.Attributes.Tags)
	_, got, err := s.shelf.Object(t.Context(), t.Name())
	require.NoError(t, err)
	if want.MD5 = fmt.Sprintf("%x", md5.Sum([]byte("data"))); slices.Contains(s.traits, NoDigests) {
		want.MD5 = ""
	}
	require.Equal(t, want, got)
}

func (s shelfSuite) readsHoldOnlyForTheirETag(t *testing.T) {
	key := t.Name()
	spans := map[schemas.Span]string{{Offset: 3, Length: 4}: "3456", {Offset: 7, Length: math.MaxInt64}: "789", {Offset: 4}: "", {Offset: 99, Length: 1}: ""}
	s.put(t, key, "0123456789")
	etag := s.object(t, key).ETag
	for span, want := range spans {
		stream, err := s.shelf.ReadObject(t.Context(), key, etag, span)
		require.NoError(t, err, "%+v", span)
		data, err := io.ReadAll(stream)
		require.NoError(t, errors.Join(err, stream.Close()))
		require.Equal(t, want, string(data))
	}
	requireFail := func(want error) {
		for span := range spans {
			_, err := s.shelf.ReadObject(t.Context(), key, etag, span)
			require.ErrorIs(t, err, want, "%+v", span)
		}
	}
	s.put(t, key, "9876543210")
	requireFail(backend.ErrChanged)
	_, err := s.site.Delete(t.Context(), key)
	require.NoError(t, err)
	requireFail(backend.ErrNotFound)
}

func (s shelfSuite) removalSparesAnotherObjectAndEveryVersion(t *testing.T) {
	key := t.Name()
	s.put(t, key, "old")
	old := s.object(t, key)
	id := s.put(t, key, "new")
	current := s.object(t, key)
	require.ErrorIs(t, s.shelf.RemoveObject(t.Context(), key, old.ETag), backend.ErrChanged)
	require.Equal(t, current, s.object(t, key))
	for range 2 {
		require.NoError(t, s.shelf.RemoveObject(t.Context(), key, current.ETag))
		_, _, err := s.shelf.Object(t.Context(), key)
		require.ErrorIs(t, err, backend.ErrNotFound)
	}
	if s.versioned {
		require.Equal(t, "new", s.read(t, key, id, schemas.Span{Length: 9}))
		history, err := s.catalog.History(t.Context(), key)
		require.NoError(t, err)
		require.Len(t, history.Versions, 3, "two versions, and one marker for both removals")
	}
}

func (s shelfSuite) object(t *testing.T, key string) backend.Object {
	t.Helper()
	object, _, err := s.shelf.Object(t.Context(), key)
	require.NoError(t, err, "%q", key)
	return object
}
