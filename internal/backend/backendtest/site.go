package backendtest

import (
	"bytes"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

// Replica is an object as a reader at the site sees it.
type Replica struct {
	Data []byte
	// Attributes has its metadata and tags sorted by name.
	Attributes schemas.Attributes
}

// FarSide reads a site without the code under test. It fails the test on an error.
type FarSide interface {
	// Get returns a version, or the current one if versionID is empty. It returns nil if there is none.
	Get(t *testing.T, key, versionID string) *Replica
	// Keys returns the exact key of every current object.
	Keys(t *testing.T) []string
}

// Trait names a way in which a provider differs from S3. The suite then checks that behaviour instead.
type Trait int

const (
	// NoDeleteMarkers is for a provider that keeps versions, but where a deleted key only lacks a current
	// one. Delete must then give no id, and Current nothing.
	NoDeleteMarkers Trait = iota
	// StrictKeys is for a provider that forbids line breaks in a key, and the keys "." and "..". They
	// must then be refused.
	StrictKeys
	// TagsCurrentOnly is for an emulator that cannot tag a version once another is current.
	TagsCurrentOnly
	// NoEmptyTagEdits is for an emulator that takes an empty tag value with a write, but not from
	// SetTags. That must then be refused.
	NoEmptyTagEdits
	// PagesByName is for an emulator whose page token is a name, so that it cannot list a key with more
	// versions than a page holds.
	PagesByName
	// NoDigests is for a provider that does not vouch for an MD5. A Store and a Shelf must then give none.
	NoDigests
)

// Site checks the promises of backend.Site on an empty bucket. Versioned means that the bucket gives
// each write a version of its own.
func Site(t *testing.T, site backend.Site, versioned bool, far FarSide, traits ...Trait) {
	s := siteSuite{site: site, versioned: versioned, markers: !slices.Contains(traits, NoDeleteMarkers), traits: traits, far: far}
	t.Run("KeysArriveExactly", s.keysArriveExactly) // first, as it lists the whole bucket
	t.Run("BytesArriveUnchanged", s.bytesArriveUnchanged)
	t.Run("AttributesArriveUnchanged", s.attributesArriveUnchanged)
	t.Run("BadBodyChangesNothing", s.badBodyChangesNothing)
	t.Run("CurrentFollowsWritesAndDeletes", s.currentFollowsWritesAndDeletes)
	t.Run("CurrentIgnoresLongerKeys", s.currentIgnoresLongerKeys)
	t.Run("TagsAreReplacedOnOneVersion", s.tagsAreReplacedOnOneVersion)
	t.Run("TaggingWhatIsGoneIsMissing", s.taggingWhatIsGoneIsMissing)
	t.Run("UploadResumesAndJoinsItsParts", s.uploadResumesAndJoinsItsParts)
	t.Run("BadPartIsNotKept", s.badPartIsNotKept)
	t.Run("AbortedUploadIsMissing", s.abortedUploadIsMissing)
	t.Run("RepeatedCompletionAddsNoVersion", s.repeatedCompletionAddsNoVersion)
	t.Run("UploadsAreThoseOfOneKey", s.uploadsAreThoseOfOneKey)
}

type siteSuite struct {
	site      backend.Site
	versioned bool
	markers   bool
	traits    []Trait
	far       FarSide
}

// Body returns data as a stream that cannot be rewound.
func Body(data []byte) schemas.Body {
	digest := md5.Sum(data)
	stream := struct{ io.Reader }{bytes.NewReader(data)}
	return schemas.Body{ReadCloser: io.NopCloser(stream), Size: int64(len(data)), MD5: digest[:]}
}

// RequireClass checks that err is a *schemas.Error of a class, and returns it. schemas.ClassOf would
// not do, as it calls any other error Unavailable.
func RequireClass(t testing.TB, class schemas.Class, err error) schemas.Error {
	t.Helper()
	var classed *schemas.Error
	require.ErrorAs(t, err, &classed)
	require.Equal(t, class, classed.Class, "%v", err)
	return *classed
}

func awkwardKeys() []string {
	return []string{
		"a", "a/b", "a//b", "/a", "//a", "d/", "a+b %2F", "a b", ".", "..", "../x", "a/./b", "a/../b", " edges ", "_x",
		"q?a=1&b#c", `<&>"'\`, "&#x01;", "100%", "caf\u00e9", "cafe\u0301", "日本語/😀", "tab\tline\r\nend", "bell\a\x01\x7f\uffff",
		strings.Repeat("k", 900),
	}
}

// allowedKeys returns the awkward keys that the provider takes, and checks that the rest are refused.
func (s siteSuite) allowedKeys(t *testing.T) []string {
	t.Helper()
	return slices.DeleteFunc(awkwardKeys(), func(key string) bool {
		if !slices.Contains(s.traits, StrictKeys) || (key != "." && key != ".." && !strings.ContainsAny(key, "\r\n")) {
			return false
		}
		_, err := s.site.Put(t.Context(), key, schemas.Attributes{}, Body(nil))
		RequireClass(t, schemas.Refused, err)
		_, err = s.site.BeginUpload(t.Context(), key, schemas.Attributes{})
		RequireClass(t, schemas.Refused, err)
		return true
	})
}

func fullAttributes() schemas.Attributes {
	return schemas.Attributes{
		ContentType:        "text/plain; charset=utf-8",
		ContentEncoding:    "gzip",
		ContentDisposition: `attachment; filename="two  spaces é.txt"`,
		ContentLanguage:    "fr-CA",
		CacheControl:       "max-age=60, public",
		Expires:            "never",
		Metadata: []schemas.Pair{
			{Name: "1x", Value: "two  spaces"}, {Name: "a-b", Value: "Grüße 日本語 😀"}, {Name: "a.b", Value: " edges\tand\nlines "},
			{Name: "empty"}, {Name: schemas.MetaReplicaVersion, Value: "source-1"},
		},
		Tags: []schemas.Pair{{Name: "a b", Value: "c+d e"}, {Name: "clé", Value: "日本=語/@"}, {Name: "empty"}},
	}
}

func (s siteSuite) keysArriveExactly(t *testing.T) {
	keys := s.allowedKeys(t)
	for _, key := range keys {
		s.requireCurrent(t, key, schemas.Holding{})
		id := s.put(t, key, key)
		s.requireCurrent(t, key, schemas.Holding{Exists: true, SiteVersionID: id, Size: int64(len(key))})
		require.NoError(t, s.site.SetTags(t.Context(), key, id, []schemas.Pair{{Name: "k", Value: "v"}}), "%q", key)
	}
	require.ElementsMatch(t, keys, s.far.Keys(t))
	for _, key := range keys {
		require.Equal(t, key, string(s.get(t, key, "").Data))
		s.delete(t, key)
	}
	require.Empty(t, s.far.Keys(t))
}

func (s siteSuite) bytesArriveUnchanged(t *testing.T) {
	for _, size := range []int{0, 1, 4096, 128 << 10, 128<<10 + 1, 3 << 20} {
		key, data := fmt.Sprint("size-", size), randomBytes(size)
		id, err := s.site.Put(t.Context(), key, schemas.Attributes{}, Body(data))
		require.NoError(t, err)
		require.True(t, bytes.Equal(data, s.get(t, key, id).Data), key)
	}
}

func (s siteSuite) attributesArriveUnchanged(t *testing.T) {
	id, err := s.site.Put(t.Context(), t.Name(), fullAttributes(), Body([]byte("not gzip")))
	require.NoError(t, err)
	require.Equal(t, &Replica{Data: []byte("not gzip"), Attributes: fullAttributes()}, s.get(t, t.Name(), id))
	s.requireCurrent(t, t.Name(), schemas.Holding{Exists: true, SiteVersionID: id, SourceVersionID: "source-1", Size: 8})
}

func (s siteSuite) badBodyChangesNothing(t *testing.T) {
	id := s.put(t, t.Name(), "good")
	for _, size := range []int{100, 1 << 20} {
		data := randomBytes(size)
		for _, c := range []struct {
			stream io.Reader
			want   schemas.Class
		}{
			{bytes.NewReader(randomBytes(size)), schemas.Refused},
			{bytes.NewReader(data[:size-1]), schemas.Unavailable},
			{io.MultiReader(bytes.NewReader(data[:size/2]), iotest.ErrReader(errors.New("disk failed"))), schemas.Unavailable},
		} {
			body := Body(data)
			body.ReadCloser = io.NopCloser(c.stream)
			_, err := s.site.Put(t.Context(), t.Name(), schemas.Attributes{}, body)
			RequireClass(t, c.want, err)
		}
	}
	s.requireCurrent(t, t.Name(), schemas.Holding{Exists: true, SiteVersionID: id, Size: 4})
	require.Equal(t, "good", string(s.get(t, t.Name(), "").Data))
}

func (s siteSuite) currentFollowsWritesAndDeletes(t *testing.T) {
	key := t.Name()
	s.delete(t, key)
	first := s.put(t, key, "first")
	second := s.put(t, key, "second")
	s.requireCurrent(t, key, schemas.Holding{Exists: true, SiteVersionID: second, Size: 6})
	s.delete(t, key)
	// A site may or may not stack a second marker on the first.
	_, err := s.site.Delete(t.Context(), key)
	require.NoError(t, err)
	require.Nil(t, s.far.Get(t, key, ""))
	third := s.put(t, key, "3rd")
	s.requireCurrent(t, key, schemas.Holding{Exists: true, SiteVersionID: third, Size: 3})
	if s.versioned {
		require.Equal(t, "first", string(s.get(t, key, first).Data))
		require.Equal(t, "second", string(s.get(t, key, second).Data))
	}
}

func (s siteSuite) currentIgnoresLongerKeys(t *testing.T) {
	key := t.Name()
	for _, suffix := range []string{" ", "/child", "\x01"} {
		s.put(t, key+suffix, "other")
	}
	s.delete(t, key+" ")
	s.requireCurrent(t, key, schemas.Holding{})
	for range 15 {
		s.put(t, key, "history")
	}
	s.delete(t, key)
}

func (s siteSuite) tagsAreReplacedOnOneVersion(t *testing.T) {
	key := t.Name()
	id, err := s.site.Put(t.Context(), key, schemas.Attributes{Tags: []schemas.Pair{{Name: "old", Value: "1"}}}, Body(nil))
	require.NoError(t, err)
	newest := id
	if s.versioned && !slices.Contains(s.traits, TagsCurrentOnly) {
		newest = s.put(t, key, "")
	}
	edit := fullAttributes().Tags
	if slices.Contains(s.traits, NoEmptyTagEdits) {
		RequireClass(t, schemas.Refused, s.site.SetTags(t.Context(), key, id, edit))
		edit = slices.DeleteFunc(edit, func(tag schemas.Pair) bool { return tag.Value == "" })
	}
	for _, tags := range [][]schemas.Pair{edit, nil} {
		require.NoError(t, s.site.SetTags(t.Context(), key, id, tags))
		require.Equal(t, tags, s.get(t, key, id).Attributes.Tags)
		s.requireCurrent(t, key, schemas.Holding{Exists: true, SiteVersionID: newest})
		if newest != id {
			require.Empty(t, s.get(t, key, newest).Attributes.Tags)
		}
	}
}

func (s siteSuite) taggingWhatIsGoneIsMissing(t *testing.T) {
	key := t.Name()
	requireMissing := func(id string) {
		t.Helper()
		for _, tags := range [][]schemas.Pair{fullAttributes().Tags, nil} {
			RequireClass(t, schemas.Missing, s.site.SetTags(t.Context(), key, id, tags))
		}
	}
	foreign := s.put(t, key+"-other", "x")
	requireMissing(foreign)
	s.put(t, key, "x")
	if s.versioned {
		requireMissing(foreign)
		requireMissing("")
	} else {
		s.delete(t, key)
		requireMissing("")
	}
}

func (s siteSuite) put(t *testing.T, key, data string) (versionID string) {
	t.Helper()
	versionID, err := s.site.Put(t.Context(), key, schemas.Attributes{}, Body([]byte(data)))
	require.NoError(t, err, "%q", key)
	require.Equal(t, s.versioned, versionID != "", "version id %q", versionID)
	return versionID
}

// delete also checks what the site holds afterwards.
func (s siteSuite) delete(t *testing.T, key string) {
	t.Helper()
	id, err := s.site.Delete(t.Context(), key)
	require.NoError(t, err, "%q", key)
	require.Equal(t, s.versioned && s.markers, id != "", "version id %q", id)
	if !s.markers {
		id = "" // there is no marker for Current to find
	}
	require.Nil(t, s.far.Get(t, key, ""), "%q", key)

	holding, err := s.site.Current(t.Context(), key)
	require.NoError(t, err, "%q", key)
	// A bucket whose versioning is suspended has markers too, but without ids.
	require.Equal(t, schemas.Holding{IsDeleteMarker: s.markers && (s.versioned || holding.IsDeleteMarker), SiteVersionID: id}, holding, "%q", key)
}

func (s siteSuite) get(t *testing.T, key, versionID string) *Replica {
	t.Helper()
	replica := s.far.Get(t, key, versionID)
	require.NotNil(t, replica, "%q, version %q", key, versionID)
	return replica
}

func (s siteSuite) requireCurrent(t *testing.T, key string, want schemas.Holding) {
	t.Helper()
	holding, err := s.site.Current(t.Context(), key)
	require.NoError(t, err, "%q", key)
	if holding.MD5 != "" {
		// A site need not know the digest, but one that it gives must be right.
		want.MD5 = fmt.Sprintf("%x", md5.Sum(s.far.Get(t, key, "").Data))
	}
	require.Equal(t, want, holding, "%q", key)
}
