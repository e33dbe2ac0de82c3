package s3_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/schemas"
)

func TestShelfOfAGatewayConforms(t *testing.T) {
	site, enable := gatewaySite(t)
	enable()
	backendtest.Shelf(t, site, true)
}

func TestProxysNotFoundSaysNothingOfABlobOrObject(t *testing.T) {
	site := newSite(t, serve(t, http.NotFound))
	backendtest.RequireShelfFails(t, schemas.Unavailable, site)
	backendtest.RequireLacksNothing(t, site.Store(blobPrefix))
}

func TestReadOfAStoreThatIgnoresItsConditionIsStillChecked(t *testing.T) {
	site := newSite(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
		r.Header.Del("If-Match")
		w.Header().Set("Etag", `"new"`)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader("data"))
	}))
	require.ErrorIs(t, errorOf(site.ReadObject(t.Context(), key, "old", schemas.Span{Length: 4})), backend.ErrChanged)
}

func TestWriteBetweenTheLookAndTheDeleteIsSpared(t *testing.T) {
	site := newSite(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("If-Match") == `"old"` {
			reject(w, http.StatusPreconditionFailed, "PreconditionFailed")
			return
		}
		w.Header().Set("Etag", `"old"`)
		w.Header().Set("Content-Length", "0")
	}))
	require.ErrorIs(t, site.RemoveObject(t.Context(), key, "old"), backend.ErrChanged)
}

func TestETagUnderAKeyIsNoDigest(t *testing.T) {
	stat, err := storeOf(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Etag", `"`+strings.Repeat("ab", 16)+`"`)
		w.Header().Set("Content-Length", "4")
		w.Header().Set("X-Amz-Server-Side-Encryption", "aws:kms")
	}).Stat(t.Context(), blob)
	require.NoError(t, err)
	require.Equal(t, backend.Stat{Size: 4}, stat)
}
