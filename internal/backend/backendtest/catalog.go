package backendtest

import (
	"bytes"
	"compress/gzip"
	"crypto/md5"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

// PageSize is the size of page at which the suite's keys span pages.
const PageSize = 5

// Readable is a site that can be read back.
type Readable interface {
	backend.Site
	backend.Catalog
}

// Catalog checks the promises of backend.Catalog on an empty bucket. Site has shown, by other means,
// that what is written arrives, so this suite compares what is read with what was written.
func Catalog(t *testing.T, site Readable, versioned bool, traits ...Trait) {
	s := catalogSuite{siteSuite{site: site, versioned: versioned, markers: !slices.Contains(traits, NoDeleteMarkers), traits: traits}, site}
	t.Run("KeysAreListedExactlyAndResume", s.keysAreListedExactlyAndResume) // first, as it lists the whole bucket
	t.Run("HistoryIsInOrderOfArrival", s.historyIsInOrderOfArrival)
	t.Run("AttributesComeBackExactly", s.attributesComeBackExactly)
	t.Run("SpansAreTheStoredBytes", s.spansAreTheStoredBytes)
	t.Run("WhatIsGoneIsMissing", s.whatIsGoneIsMissing)
}

// LateVersioning checks a bucket, empty at first, whose versioning is turned on by enable.
func LateVersioning(t *testing.T, site Readable, enable func()) {
	s := catalogSuite{siteSuite{site: site, markers: true}, site}
	for _, key := range []string{"covered", "deleted", "untouched"} {
		_, err := site.Put(t.Context(), key, fullAttributes(), Body([]byte(key)))
		require.NoError(t, err)
	}
	enable()
	s.versioned = true
	covered := []backend.Listed{listed("", "covered")}
	// The null version ends the first page.
	for range PageSize - 1 {
		covered = slices.Insert(covered, 0, listed(s.put(t, "covered", ""), ""))
	}
	want := map[string][]backend.Listed{
		"covered": covered, "deleted": {s.remove(t, "deleted"), listed("", "deleted")}, "untouched": {listed("", "untouched")},
	}
	histories := s.list(t, "")
	require.Len(t, histories, len(want))
	for _, history := range histories {
		s.requireVersions(t, want[history.Key], history)
		require.Equal(t, history.Key, s.read(t, history.Key, "", schemas.Span{Length: 100}))
		require.Equal(t, fullAttributes(), s.describe(t, history.Key, "").Attributes)
	}
}

type catalogSuite struct {
	siteSuite
	catalog backend.Catalog
}

func (s catalogSuite) keysAreListedExactlyAndResume(t *testing.T) {
	require.Empty(t, s.list(t, ""))
	keys := append(s.allowedKeys(t), ".afterbeat", ".afterbeat0", "a.", "a./b", "a/", "a~", "a~x2F", "a~xyz", "日本語/\uff01")
	ids := map[string]string{}
	for _, key := range keys {
		ids[key] = s.put(t, key, key)
	}
	for i := range 2 * PageSize {
		s.put(t, fmt.Sprint(backend.ReservedPrefix, "id/", i), "")
	}
	all := s.list(t, "")
	require.ElementsMatch(t, keys, keysOf(all))
	require.True(t, slices.IsSorted(slices.DeleteFunc(keysOf(all), func(key string) bool { return !s.catalog.Sorts(key) })))
	require.True(t, s.catalog.Sorts("a/b"))
	for i, history := range all {
		s.requireVersions(t, []backend.Listed{listed(ids[history.Key], history.Key)}, history)
		require.Equal(t, history.Key, s.read(t, history.Key, ids[history.Key], schemas.Span{Length: 1000}))
		require.True(t, utf8.ValidString(history.Resume))
		s.requireResumes(t, "", all[i:])
	}
	for _, prefix := range []string{"a", "a/", "a//", "a.", "a ", "a~", "a~x2", "a+b %", "/", "d/", ".", "bell\a", "日本語/", "none", backend.ReservedPrefix} {
		found := s.list(t, prefix)
		require.ElementsMatch(t, slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return !strings.HasPrefix(key, prefix) }), keysOf(found), "%q", prefix)
		for i := range min(len(found), 3) {
			s.requireResumes(t, prefix, found[i:])
		}
	}
}

func (s catalogSuite) historyIsInOrderOfArrival(t *testing.T) {
	prefix := t.Name() + "/"
	key := prefix + "k+ %2F\x01"
	for _, other := range []string{prefix + "a", prefix + "b", prefix + "c", key + " ", key + "/child"} {
		s.put(t, other, "other")
	}
	writes := 2*PageSize + 1
	if slices.Contains(s.traits, PagesByName) {
		writes = PageSize - 1
	}
	var want []backend.Listed
	for i := range writes {
		data := strings.Repeat("x", i)
		if want = slices.Insert(want, 0, listed(s.put(t, key, data), data)); !s.versioned {
			want = want[:1]
		} else if s.markers && i%3 == 0 {
			want = slices.Insert(want, 0, s.remove(t, key))
		}
	}
	histories := s.list(t, prefix)
	at := slices.Index(keysOf(histories), key)
	require.Len(t, histories, 6)
	s.requireVersions(t, want, histories[at])
	s.requireResumes(t, prefix, histories[at:])
	for _, version := range want {
		if !version.DeleteMarker {
			require.Len(t, s.read(t, key, version.ID, schemas.Span{Length: 100}), int(version.Size))
		}
	}

	marker := s.remove(t, key)
	if histories = s.list(t, prefix); s.versioned {
		s.requireVersions(t, slices.Insert(want, 0, marker), histories[at])
	} else {
		require.NotContains(t, keysOf(histories), key)
	}
	absent, err := s.catalog.History(t.Context(), prefix+"k")
	require.NoError(t, err)
	require.Equal(t, backend.History{Key: prefix + "k"}, absent)
}

func (s catalogSuite) attributesComeBackExactly(t *testing.T) {
	odd := schemas.Attributes{ContentType: "binary/octet-stream", Expires: "Thu, 1 Jan 2099 00:00:00 +0100"}
	for _, name := range []string{"1x", "_", "a-b", "a.b", "a_b", "aws-expires", "aws-meta-x", "expires_", "lone_name", "scal-exact", "x-y_z", "x_y-z"} {
		odd.Metadata = append(odd.Metadata, schemas.Pair{Name: name, Value: "é&" + name})
	}
	odd.Metadata = append(odd.Metadata, schemas.Pair{Name: "y", Value: "=?UTF-8?B?w6k=?="}, schemas.Pair{Name: "z_z", Value: "=?utf-8?q?a?= b"})
	odd.Tags = []schemas.Pair{{Name: "=40", Value: "@"}}
	for i, attributes := range []schemas.Attributes{{}, {ContentType: "application/octet-stream"}, fullAttributes(), odd} {
		key := fmt.Sprint(t.Name(), i)
		id, err := s.site.Put(t.Context(), key, attributes, Body([]byte("data")))
		require.NoError(t, err)
		if s.versioned {
			s.put(t, key, "newer")
		}
		require.Equal(t, backend.Description{Size: 4, MD5: listed(id, "data").MD5, Attributes: attributes}, s.describe(t, key, id))
	}

	key := t.Name()
	upload, err := s.site.BeginUpload(t.Context(), key, odd)
	require.NoError(t, err)
	id, err := s.site.CompleteUpload(t.Context(), key, upload, odd, []schemas.SentPart{s.putPart(t, key, upload, 1, []byte("part"))})
	require.NoError(t, err)
	require.NoError(t, s.site.SetTags(t.Context(), key, id, odd.Tags))
	joined := s.describe(t, key, id)
	require.Contains(t, []string{"", listed(id, "part").MD5}, joined.MD5)
	require.Equal(t, backend.Description{Size: 4, MD5: joined.MD5, Attributes: odd}, joined)
	require.Equal(t, id, s.list(t, key)[0].Versions[0].ID)

	require.NoError(t, s.site.SetTags(t.Context(), key, id, nil))
	require.Empty(t, s.describe(t, key, id).Attributes.Tags)
}

func (s catalogSuite) spansAreTheStoredBytes(t *testing.T) {
	key, data := t.Name(), gzipped(t, randomBytes(200_000))
	id, err := s.site.Put(t.Context(), key, schemas.Attributes{ContentEncoding: "gzip"}, Body(data))
	require.NoError(t, err)
	size := int64(len(data))
	for _, span := range []schemas.Span{
		{Length: size}, {Length: 1}, {Offset: 7, Length: 100_000}, {Offset: size - 1, Length: 1}, {Offset: 5},
		{Offset: 10, Length: size}, {Offset: 1, Length: 1<<63 - 1}, {Offset: size, Length: 1}, {Offset: size + 9, Length: 1},
	} {
		rest := data[min(span.Offset, size):]
		require.True(t, string(rest[:min(span.Length, int64(len(rest)))]) == s.read(t, key, id, span), "%+v", span)
	}
	require.Empty(t, s.read(t, key, s.put(t, key, ""), schemas.Span{Length: 1}))
	_, err = s.catalog.Open(t.Context(), key, id, schemas.Span{Offset: -1, Length: 1})
	RequireClass(t, schemas.Refused, err)
}

func (s catalogSuite) whatIsGoneIsMissing(t *testing.T) {
	key := t.Name()
	requireMissing := func(id string) {
		t.Helper()
		_, err := s.catalog.Describe(t.Context(), key, id)
		RequireClass(t, schemas.Missing, err)
		_, err = s.catalog.Open(t.Context(), key, id, schemas.Span{Length: 1})
		RequireClass(t, schemas.Missing, err)
	}
	foreign := s.put(t, key+"-other", "x")
	requireMissing(foreign)
	require.Empty(t, s.read(t, key, foreign, schemas.Span{}), "an empty span asks the site nothing")
	s.put(t, key, "x")
	if s.versioned {
		requireMissing(foreign)
		requireMissing("")
	}
	requireMissing(s.remove(t, key).ID)
}

// requireVersions checks a listed history, and that History gives the same.
func (s catalogSuite) requireVersions(t *testing.T, want []backend.Listed, history backend.History) {
	t.Helper()
	alone, err := s.catalog.History(t.Context(), history.Key)
	require.NoError(t, err)
	require.Equal(t, backend.History{Key: history.Key, Versions: history.Versions}, alone)
	for i, version := range alone.Versions {
		require.WithinDuration(t, time.Now(), version.Arrived, 24*time.Hour)
		alone.Versions[i].Arrived = time.Time{}
	}
	require.Equal(t, want, alone.Versions, "%q", history.Key)
}

// requireResumes checks that a listing goes on from the first of these histories with the next two.
func (s catalogSuite) requireResumes(t *testing.T, prefix string, histories []backend.History) {
	t.Helper()
	var next []backend.History
	for page, err := range s.catalog.List(t.Context(), prefix, histories[0].Resume) {
		require.NoError(t, err, "%q after %q", prefix, histories[0].Key)
		if next = append(next, page...); len(next) >= 2 {
			next = next[:2]
			break
		}
	}
	require.Equal(t, keysOf(histories[1:min(3, len(histories))]), keysOf(next), "%q after %q", prefix, histories[0].Key)
}

func (s catalogSuite) list(t *testing.T, prefix string) []backend.History {
	t.Helper()
	all, err := ListAll(t, s.catalog, prefix, "")
	require.NoError(t, err, "%q", prefix)
	return all
}

func (s catalogSuite) describe(t *testing.T, key, id string) backend.Description {
	t.Helper()
	description, err := s.catalog.Describe(t.Context(), key, id)
	require.NoError(t, err, "%q", key)
	return description
}

func (s catalogSuite) read(t *testing.T, key, id string, span schemas.Span) string {
	t.Helper()
	data, err := ReadAll(t, s.catalog, key, id, span)
	require.NoError(t, err, "%q %+v", key, span)
	return data
}

func (s catalogSuite) remove(t *testing.T, key string) backend.Listed {
	t.Helper()
	id, err := s.site.Delete(t.Context(), key)
	require.NoError(t, err)
	return backend.Listed{ID: id, DeleteMarker: true}
}

func listed(id, data string) backend.Listed {
	return backend.Listed{ID: id, Size: int64(len(data)), MD5: fmt.Sprintf("%x", md5.Sum([]byte(data)))}
}

func keysOf(histories []backend.History) []string {
	keys := make([]string, len(histories))
	for i, history := range histories {
		keys[i] = history.Key
	}
	return keys
}

func gzipped(t *testing.T, data []byte) []byte {
	t.Helper()
	var packed bytes.Buffer
	writer := gzip.NewWriter(&packed)
	_, err := writer.Write(data)
	require.NoError(t, errors.Join(err, writer.Close()))
	return packed.Bytes()
}
