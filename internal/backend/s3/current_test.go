package s3_test

import (
	"fmt"
	"net/http"
	"net/url"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/schemas"
)

func TestMarkerNamedByHeadCostsOneRequest(t *testing.T) {
	for id, want := range map[string]string{"v2": "v2", "null": ""} {
		var requests atomic.Int32
		site := newSite(t, serve(t, func(w http.ResponseWriter, _ *http.Request) {
			requests.Add(1)
			w.Header().Set("X-Amz-Delete-Marker", "true")
			w.Header().Set("X-Amz-Version-Id", id)
			w.WriteHeader(http.StatusNotFound)
		}))
		holding, err := site.Current(t.Context(), key)
		require.NoError(t, err)
		require.Equal(t, schemas.Holding{IsDeleteMarker: true, SiteVersionID: want}, holding)
		require.EqualValues(t, 1, requests.Load())
	}
}

func entry(kind, id string, latest bool) string {
	return fmt.Sprintf("<%s><Key>%s</Key><VersionId>%s</VersionId><IsLatest>%t</IsLatest></%[1]s>", kind, key, id, latest)
}

func TestLatestMarkerIsFoundBehindOlderEntries(t *testing.T) {
	site := paged(t, func(q url.Values) string { return q.Get("version-id-marker") }, map[string]string{
		"":   truncated + "<NextKeyMarker>" + key + "</NextKeyMarker><NextVersionIdMarker>v1</NextVersionIdMarker>" + entry("DeleteMarker", "v1", false),
		"v1": entry("DeleteMarker", "v2", true),
	})
	holding, err := site.Current(t.Context(), key)
	require.NoError(t, err)
	require.Equal(t, schemas.Holding{IsDeleteMarker: true, SiteVersionID: "v2"}, holding)
}

func TestWriteBetweenHeadAndListingIsNotReportedAsNothing(t *testing.T) {
	site := paged(t, func(url.Values) string { return "" }, map[string]string{"": entry("Version", "v1", true)})
	backendtest.RequireClass(t, schemas.Unavailable, errorOf(site.Current(t.Context(), key)))
}

func TestFailedHeadIsNothingOnlyIfTheBucketAnswers(t *testing.T) {
	for _, c := range []struct {
		head, versions int
		code           string
		want           schemas.Class
	}{
		{http.StatusNotFound, http.StatusNotImplemented, "NotImplemented", ""},
		{http.StatusNotFound, http.StatusForbidden, "AccessDenied", schemas.Refused},
		{http.StatusNotFound, http.StatusServiceUnavailable, "SlowDown", schemas.Unavailable},
		{http.StatusForbidden, http.StatusNotImplemented, "NotImplemented", schemas.Refused},
	} {
		site := newSite(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
			switch {
			case r.Method == http.MethodHead:
				w.WriteHeader(c.head)
			case r.URL.Query().Has("versions"):
				reject(w, c.versions, c.code)
			default:
				fmt.Fprint(w, "<ListBucketResult/>")
			}
		}))
		holding, err := site.Current(t.Context(), key)
		require.Equal(t, c.want, schemas.ClassOf(err), "%+v", c)
		require.Zero(t, holding)
	}
}

func TestCompletionWithoutAVersionIDLooksItUp(t *testing.T) {
	for status, want := range map[int]struct {
		id    string
		class schemas.Class
	}{
		http.StatusOK:                 {id: "v1"},
		http.StatusForbidden:          {},
		http.StatusServiceUnavailable: {class: schemas.Unavailable},
	} {
		site := newSite(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodPost {
				fmt.Fprint(w, "<CompleteMultipartUploadResult/>")
				return
			}
			w.Header().Set("ETag", "joined-1")
			w.Header().Set("X-Amz-Version-Id", "v1")
			w.WriteHeader(status)
		}))
		id, err := site.CompleteUpload(t.Context(), key, "u1", schemas.Attributes{}, []schemas.SentPart{{Number: 1}})
		require.Equal(t, want.class, schemas.ClassOf(err), status)
		require.Equal(t, want.id, id, status)
	}
}
