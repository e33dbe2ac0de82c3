package gcs_test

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

func second(n int) time.Time { return time.Date(2030, 1, 2, 3, 4, n, 0, time.UTC) }

// generation is live if ended is 0.
func generation(name string, number, created, ended int) string {
	item := fmt.Sprintf(`{"name":%q,"generation":"%d","timeCreated":%q`, name, number, second(created).Format(time.RFC3339))
	if ended > 0 {
		item += fmt.Sprintf(`,"timeDeleted":%q`, second(ended).Format(time.RFC3339))
	}
	return item + "}"
}

func objects(next string, items ...string) string {
	return fmt.Sprintf(`{"kind":"storage#objects","nextPageToken":%q,"items":[%s]}`, next, strings.Join(items, ","))
}

func listing(t *testing.T, pages map[string]string) ([]backend.History, error) {
	site := newStub(t, routes{getBucket: ok(versionedBucket), listObjects: func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, pages[r.URL.Query().Get("startOffset")+r.URL.Query().Get("pageToken")])
	}}).site(t)
	return backendtest.ListAll(t, site, "", "")
}

func TestAGapBetweenGenerationsIsADelete(t *testing.T) {
	jump := backend.ReservedPrefix + "\U0010FFFD"
	all, err := listing(t, map[string]string{
		"":         objects("within the reserved prefix", generation(backend.ReservedPrefix+"blob", 1, 1, 0)),
		jump:       objects("1", generation("k", 5, 30, 40), generation("k", 7, 1, 10)),
		jump + "1": objects("", generation("k", 8, 10, 20)),
	})
	require.NoError(t, err)
	require.Len(t, all, 1)
	require.Equal(t, []backend.Listed{
		{DeleteMarker: true, Arrived: second(40)}, {ID: "5", Arrived: second(30)},
		{DeleteMarker: true, Arrived: second(20)}, {ID: "8", Arrived: second(10)}, {ID: "7", Arrived: second(1)},
	}, all[0].Versions)
}

func TestBrokenListingIsNeverTakenForAShortOne(t *testing.T) {
	whole := objects("", generation("a", 1, 1, 0))
	for name, pages := range map[string]map[string]string{
		"empty":        {},
		"cut":          {"": whole[:len(whole)-2]},
		"no time":      {"": objects("", storedData)},
		"stuck":        {"": objects("1"), "1": objects("1")},
		"out of order": {"": objects("1", generation("b", 1, 1, 0)), "1": whole},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := listing(t, pages)
			backendtest.RequireClass(t, schemas.Unavailable, err)
		})
	}
	backendtest.RequireReadsFail(t, schemas.Unavailable, newStub(t, routes{getBucket: ok(`{"name":"bucket"}`), anyRequest: http.NotFound}).site(t))
}

func TestBytesDecompressedOnTheWayAreAnError(t *testing.T) {
	site := newStub(t, routes{getBucket: ok(versionedBucket), getObject: func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("X-Goog-Generation", "7")
		w.Header().Set("X-Goog-Stored-Content-Encoding", "gzip")
		fmt.Fprint(w, "plain")
	}}).site(t)
	_, err := site.Open(t.Context(), "key", "7", schemas.Span{Length: 5})
	backendtest.RequireClass(t, schemas.Unavailable, err)
}
