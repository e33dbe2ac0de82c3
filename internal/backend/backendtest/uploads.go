package backendtest

import (
	"bytes"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

// minPartSize is S3's least size for any part but the last.
const minPartSize = 5 << 20

func (s siteSuite) uploadResumesAndJoinsItsParts(t *testing.T) {
	key, head, tail := t.Name(), randomBytes(minPartSize), randomBytes(1000)
	upload, err := s.site.BeginUpload(t.Context(), key, fullAttributes())
	require.NoError(t, err)
	require.Empty(t, s.parts(t, key, upload))
	s.putPart(t, key, upload, 2, []byte("replaced by the next attempt"))
	second := s.putPart(t, key, upload, 2, tail)
	first := s.putPart(t, key, upload, 1, head)
	listed := s.parts(t, key, upload)
	require.Equal(t, []schemas.SentPart{first, second}, listed)
	s.requireCurrent(t, key, schemas.Holding{})

	id, err := s.site.CompleteUpload(t.Context(), key, upload, fullAttributes(), listed)
	require.NoError(t, err)
	require.Equal(t, s.versioned, id != "", "version id %q", id)
	replica := s.get(t, key, id)
	require.True(t, bytes.Equal(slices.Concat(head, tail), replica.Data))
	// Ceph 16 drops the tags that an upload began with, so a caller has to set them afterwards.
	if len(replica.Attributes.Tags) == 0 {
		require.NoError(t, s.site.SetTags(t.Context(), key, id, fullAttributes().Tags))
		replica = s.get(t, key, id)
	}
	require.Equal(t, fullAttributes(), replica.Attributes)
	s.requireCurrent(t, key, schemas.Holding{Exists: true, SiteVersionID: id, SourceVersionID: "source-1", Size: minPartSize + 1000})
	s.requireUploads(t, key)
}

func (s siteSuite) badPartIsNotKept(t *testing.T) {
	key := t.Name()
	upload := s.begin(t, key)
	body := Body([]byte("flipped"))
	body.MD5[0] ^= 1
	_, err := s.site.PutPart(t.Context(), key, upload, 1, body)
	RequireClass(t, schemas.Refused, err)
	require.Empty(t, s.parts(t, key, upload))

	part := s.putPart(t, key, upload, 1, []byte("good"))
	part.Number = 2
	_, err = s.site.CompleteUpload(t.Context(), key, upload, schemas.Attributes{}, []schemas.SentPart{part})
	RequireClass(t, schemas.Missing, err)
	require.Nil(t, s.far.Get(t, key, ""))
}

func (s siteSuite) abortedUploadIsMissing(t *testing.T) {
	key := t.Name()
	s.put(t, key, "kept")
	upload := s.begin(t, key)
	part := s.putPart(t, key, upload, 1, []byte("part"))
	for range 2 {
		require.NoError(t, s.site.AbortUpload(t.Context(), key, upload))
	}
	s.requireUploads(t, key)

	for _, size := range []int{1, minPartSize} {
		_, err := s.site.PutPart(t.Context(), key, upload, 1, Body(make([]byte, size)))
		RequireClass(t, schemas.Missing, err)
	}
	_, err := s.site.Parts(t.Context(), key, upload)
	RequireClass(t, schemas.Missing, err)
	_, err = s.site.CompleteUpload(t.Context(), key, upload, schemas.Attributes{}, []schemas.SentPart{part})
	RequireClass(t, schemas.Missing, err)
	require.Equal(t, "kept", string(s.get(t, key, "").Data))
}

func (s siteSuite) repeatedCompletionAddsNoVersion(t *testing.T) {
	key := t.Name()
	upload := s.begin(t, key)
	parts := []schemas.SentPart{s.putPart(t, key, upload, 1, []byte("once"))}
	id, err := s.site.CompleteUpload(t.Context(), key, upload, schemas.Attributes{}, parts)
	require.NoError(t, err)

	// A site may have forgotten the upload. If it has not, it must name the same version.
	again, err := s.site.CompleteUpload(t.Context(), key, upload, schemas.Attributes{}, parts)
	if err != nil {
		RequireClass(t, schemas.Missing, err)
	} else {
		require.Equal(t, id, again)
	}
	require.NoError(t, s.site.AbortUpload(t.Context(), key, upload))
	s.requireCurrent(t, key, schemas.Holding{Exists: true, SiteVersionID: id, Size: 4})
	require.Equal(t, "once", string(s.get(t, key, id).Data))
}

func (s siteSuite) uploadsAreThoseOfOneKey(t *testing.T) {
	uploads := map[string][]string{}
	for _, key := range s.allowedKeys(t) {
		uploads[key] = []string{s.begin(t, key), s.begin(t, key)}
	}
	for key, ids := range uploads {
		s.requireUploads(t, key, ids...)
		s.putPart(t, key, ids[0], 1, []byte(key))
		id, err := s.site.CompleteUpload(t.Context(), key, ids[0], schemas.Attributes{}, s.parts(t, key, ids[0]))
		require.NoError(t, err, "%q", key)
		require.Equal(t, key, string(s.get(t, key, id).Data))
		require.NoError(t, s.site.AbortUpload(t.Context(), key, ids[1]), "%q", key)
		s.requireUploads(t, key)
	}
}

func (s siteSuite) begin(t *testing.T, key string) (uploadID string) {
	t.Helper()
	uploadID, err := s.site.BeginUpload(t.Context(), key, schemas.Attributes{})
	require.NoError(t, err, "%q", key)
	return uploadID
}

func (s siteSuite) putPart(t *testing.T, key, uploadID string, number int, data []byte) schemas.SentPart {
	t.Helper()
	part, err := s.site.PutPart(t.Context(), key, uploadID, number, Body(data))
	require.NoError(t, err, "%q", key)
	return part
}

func (s siteSuite) parts(t *testing.T, key, uploadID string) []schemas.SentPart {
	t.Helper()
	parts, err := s.site.Parts(t.Context(), key, uploadID)
	require.NoError(t, err, "%q", key)
	return parts
}

func (s siteSuite) requireUploads(t *testing.T, key string, want ...string) {
	t.Helper()
	ids, err := s.site.Uploads(t.Context(), key)
	require.NoError(t, err, "%q", key)
	require.ElementsMatch(t, want, ids, "%q", key)
}
