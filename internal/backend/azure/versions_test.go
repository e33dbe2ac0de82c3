package azure

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/schemas"
)

// Azurite has no versioning, so these tests script the replies that Azure documents.

const versionID = "2030-01-02T03:04:05.0000006Z"

func TestVersionIDsAreReportedAndUsed(t *testing.T) {
	tagged := make(chan string, 2)
	site := scripted(t, 0, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Ms-Version-Id", versionID)
		switch {
		case r.URL.Query().Get("comp") == "tags":
			tagged <- r.URL.Query().Get("versionid")
			w.WriteHeader(http.StatusNoContent)
		case r.Method == http.MethodPut:
			w.WriteHeader(http.StatusCreated)
		case r.Method == http.MethodDelete:
			w.WriteHeader(http.StatusAccepted)
		}
	})
	id, err := site.Put(t.Context(), "k", schemas.Attributes{}, backendtest.Body(nil))
	require.NoError(t, err)
	require.Equal(t, versionID, id)
	holding, err := site.Current(t.Context(), "k")
	require.NoError(t, err)
	require.Equal(t, schemas.Holding{Exists: true, SiteVersionID: versionID}, holding)

	backendtest.RequireClass(t, schemas.Missing, site.SetTags(t.Context(), "k", "", nil))
	require.NoError(t, site.SetTags(t.Context(), "k", id, nil))
	require.Equal(t, versionID, <-tagged)

	id, err = site.Delete(t.Context(), "k")
	require.NoError(t, err)
	require.Empty(t, id)
}

func TestRemoveTakesTheVersionsOfItsBlobAlone(t *testing.T) {
	deleted := make(chan string, 4)
	home := scripted(t, 0, func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodDelete {
			deleted <- r.URL.Path + "@" + r.URL.Query().Get("versionid")
			w.WriteHeader(http.StatusAccepted)
		} else if r.URL.Query().Get("include") == "versions" {
			fmt.Fprintf(w, `<EnumerationResults><Blobs><Blob><Name>p/ab</Name><VersionId>%s</VersionId></Blob>
				<Blob><Name>p/abc</Name><VersionId>other</VersionId></Blob></Blobs></EnumerationResults>`, versionID)
		}
	}).Store("p/")
	require.NoError(t, home.Remove(t.Context(), "ab"))
	require.Len(t, deleted, 2)
	require.Equal(t, []string{"/box/p/ab@", "/box/p/ab@" + versionID}, []string{<-deleted, <-deleted})
}
