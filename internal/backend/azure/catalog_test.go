package azure

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/schemas"
)

func idAt(tick int) string { return fmt.Sprintf("2030-01-02T03:04:05.%07dZ", tick) }

func item(name, id string, current bool) string {
	return fmt.Sprintf(`<Blob><Name>%s</Name><VersionId>%s</VersionId><IsCurrentVersion>%t</IsCurrentVersion><Properties>
		<Last-Modified>Wed, 02 Jan 2030 03:04:05 GMT</Last-Modified><Content-Length>0</Content-Length></Properties></Blob>`, name, id, current)
}

func blobs(next string, items ...string) string {
	return fmt.Sprintf("<EnumerationResults><Blobs>%s</Blobs><NextMarker>%s</NextMarker></EnumerationResults>", strings.Join(items, ""), next)
}

func byMarker(t *testing.T, pages map[string]string) *Site {
	return scripted(t, 0, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, pages[r.URL.Query().Get("marker")]) })
}

func TestVersionsAreTurnedRoundAndADeletedBlobGetsAMarker(t *testing.T) {
	site := byMarker(t, map[string]string{
		"":  blobs("1", item("a", idAt(1), false)),
		"1": blobs("2"),
		"2": blobs("3", item("a", idAt(2), true), item("b", idAt(3), false)),
		"3": blobs("", item("b", idAt(4), false), item("c", idAt(5), false), item("c", "", false), item("foreign/", "", false)),
	})
	at := func(tick int) backend.Listed {
		return backend.Listed{ID: idAt(tick), Arrived: time.Date(2030, 1, 2, 3, 4, 5, 100*tick, time.UTC)}
	}
	all, err := backendtest.ListAll(t, site, "", "")
	require.NoError(t, err)
	require.Len(t, all, 3)
	require.Equal(t, []backend.Listed{at(2), at(1)}, all[0].Versions)
	require.Equal(t, []backend.Listed{{DeleteMarker: true, Arrived: at(4).Arrived}, at(4), at(3)}, all[1].Versions)
	require.Equal(t, []backend.Listed{{Arrived: at(0).Arrived}, at(5)}, all[2].Versions)
	for i, history := range all {
		rest, err := backendtest.ListAll(t, site, "", history.Resume)
		require.NoError(t, err)
		require.Equal(t, all[i+1:], append([]backend.History{}, rest...))
	}
	history, err := site.History(t.Context(), "a")
	require.NoError(t, err)
	require.Equal(t, all[0].Versions, history.Versions)
}

func TestAVersionIsReadByItsID(t *testing.T) {
	site := scripted(t, 0, func(w http.ResponseWriter, r *http.Request) {
		id := r.URL.Query().Get("versionid")
		w.Header().Set("X-Ms-Version-Id", map[bool]string{true: idAt(9), false: id}[id == ""])
		w.Header().Set("X-Ms-Tag-Count", "1")
		switch {
		case r.URL.Path != "/box/a+b %2F/é":
			w.WriteHeader(http.StatusBadRequest)
		case r.URL.Query().Get("comp") == "tags":
			fmt.Fprintf(w, "<Tags><TagSet><Tag><Key>of=40</Key><Value>%s</Value></Tag></TagSet></Tags>", id)
		case id == idAt(2) && r.Method == http.MethodGet:
			w.Header().Set("X-Ms-Error-Code", "BlobArchived")
			w.WriteHeader(http.StatusConflict)
		default:
			fmt.Fprint(w, id)
		}
	})
	key, span := "a+b %2F/é", schemas.Span{Length: 100}
	description, err := site.Describe(t.Context(), key, idAt(1))
	require.NoError(t, err)
	require.Equal(t, []schemas.Pair{{Name: "of@", Value: idAt(1)}}, description.Attributes.Tags)
	data, err := backendtest.ReadAll(t, site, key, idAt(1), span)
	require.NoError(t, err)
	require.Equal(t, idAt(1), data)

	_, err = site.Open(t.Context(), key, idAt(2), span)
	require.Equal(t, "BlobArchived", backendtest.RequireClass(t, schemas.Refused, err).Code)
	_, err = site.Describe(t.Context(), key, "")
	backendtest.RequireClass(t, schemas.Missing, err)
	_, err = site.Open(t.Context(), key, "", span)
	backendtest.RequireClass(t, schemas.Missing, err)
}

func TestBrokenListingIsNeverTakenForAShortOne(t *testing.T) {
	whole := blobs("", item("a", "", true))
	for name, pages := range map[string]map[string]string{
		"empty":        {},
		"cut":          {"": strings.TrimSuffix(whole, "</EnumerationResults>")},
		"no size":      {"": blobs("", "<Blob><Name>a</Name></Blob>")},
		"stuck":        {"": blobs("1"), "1": blobs("1")},
		"out of order": {"": blobs("1", item("b", "", true)), "1": whole},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := backendtest.ListAll(t, byMarker(t, pages), "", "")
			backendtest.RequireClass(t, schemas.Unavailable, err)
		})
	}
	backendtest.RequireReadsFail(t, schemas.Unavailable, scripted(t, 0, http.NotFound))
}
