package s3_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/internal/backend/s3"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// brief is the idle limit of tests that expect it to fire.
	brief = 50 * time.Millisecond
	// patient is that of tests that expect it not to. It is far above their servers' pace, so that
	// a busy machine cannot trip it.
	patient = time.Second
	pace    = 20 * time.Millisecond
)

func siteWithLimit(t *testing.T, limit time.Duration, handler http.HandlerFunc) *s3.Site {
	options := serve(t, handler)
	options.IdleTimeout = limit
	return newSite(t, options)
}

func requireStall(t *testing.T, err error, culprit string) {
	t.Helper()
	classed := backendtest.RequireClass(t, schemas.Unavailable, err)
	require.Equal(t, "IdleTimeout", classed.Code, "%v", err)
	require.Contains(t, classed.Message, culprit)
}

func TestSilentSiteHitsTheIdleLimit(t *testing.T) {
	t.Parallel()
	site := siteWithLimit(t, brief, func(http.ResponseWriter, *http.Request) { <-t.Context().Done() })
	for _, call := range calls(t, site) {
		requireStall(t, call(), "the site")
	}
	requireStall(t, put(t, site, make([]byte, 16<<20)), "the site")
}

func TestReplyThatStopsHitsTheIdleLimit(t *testing.T) {
	t.Parallel()
	site := siteWithLimit(t, brief, func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "<ListPartsResult>")
		_ = http.NewResponseController(w).Flush()
		<-t.Context().Done()
	})
	requireStall(t, errorOf(site.Parts(t.Context(), key, "u1")), "the site")
}

func TestStalledSourceFreesTheSiteAndIsBlamed(t *testing.T) {
	t.Parallel()
	hungUp := make(chan struct{})
	site := siteWithLimit(t, patient, func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		close(hungUp)
	})
	_, err := site.Put(t.Context(), key, schemas.Attributes{}, zeros(large, readFunc(func(p []byte) (int, error) {
		<-hungUp
		return len(p), nil
	})))
	requireStall(t, err, "the source")
}

func TestSlowSourceOutlastsTheIdleLimit(t *testing.T) {
	t.Parallel()
	const step = 4 << 10
	size := int(2 * step * patient / pace)
	disk, data := time.NewTicker(pace), bytes.NewReader(make([]byte, size))
	defer disk.Stop()
	_, err := siteWithLimit(t, patient, accept).Put(t.Context(), key, schemas.Attributes{}, zeros(size, readFunc(func(p []byte) (int, error) {
		<-disk.C
		return data.Read(p[:min(len(p), step)])
	})))
	require.NoError(t, err)
}

func TestSlowCompletionOutlastsTheIdleLimit(t *testing.T) {
	t.Parallel()
	const limit = patient / 5
	for name, c := range map[string]struct {
		filler string
		lasts  time.Duration
	}{"Silent": {"", 3 * limit}, "SendingSpaces": {" ", 14 * limit}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site := siteWithLimit(t, limit, func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("X-Amz-Version-Id", "v1")
				work := time.NewTicker(pace)
				defer work.Stop()
				for end := time.Now().Add(c.lasts); (<-work.C).Before(end); {
					if c.filler != "" {
						fmt.Fprint(w, c.filler)
						_ = http.NewResponseController(w).Flush()
					}
				}
				fmt.Fprint(w, "<CompleteMultipartUploadResult/>")
			})
			id, err := site.CompleteUpload(t.Context(), key, "u1", schemas.Attributes{}, []schemas.SentPart{{Number: 1}})
			require.NoError(t, err)
			require.Equal(t, "v1", id)
		})
	}
}
