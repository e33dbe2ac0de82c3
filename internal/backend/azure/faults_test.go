package azure

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/schemas"
)

const testKey = "c2VjcmV0IGtleQ=="

// scripted returns a site whose every request goes to the handler.
func scripted(t *testing.T, limit time.Duration, handler http.HandlerFunc) *Site {
	t.Helper()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Ms-Request-Id", "1")
		handler(w, r)
	}))
	t.Cleanup(server.Close)
	site, err := New(Options{Endpoint: server.URL, Account: "account", Key: testKey, Container: "box", IdleTimeout: limit})
	require.NoError(t, err)
	t.Cleanup(site.Close)
	return site
}

func TestBadOptionsNameTheCauseAndNoSecret(t *testing.T) {
	for cause, spoil := range map[string]func(*Options){
		"account":   func(o *Options) { o.Account = testKey },
		"container": func(o *Options) { o.Container = "a/b" },
		"key":       func(o *Options) { o.Key = "" },
		"base64":    func(o *Options) { o.Key = testKey + "!" },
		"endpoint":  func(o *Options) { o.Endpoint = "http://127.0.0.1/?sig=" + testKey },
		"idle":      func(o *Options) { o.IdleTimeout = -1 },
	} {
		options := Options{Account: "account", Key: testKey, Container: "box"}
		spoil(&options)
		_, err := New(options)
		require.ErrorContains(t, err, cause)
		require.NotContains(t, err.Error(), testKey)
	}
}

func TestEndpointDefaultsToTheAccountsHost(t *testing.T) {
	address, err := Options{Account: "account", Container: "box"}.containerURL()
	require.NoError(t, err)
	require.Equal(t, "https://account.blob.core.windows.net/box", address)
}

func TestFailuresAreClassedAndNeverRetriedOrTakenForAbsence(t *testing.T) {
	for _, c := range []struct {
		status int
		code   string
		want   schemas.Class
	}{
		{503, "ServerBusy", schemas.Unavailable}, {500, "OperationTimedOut", schemas.Unavailable}, {429, "", schemas.Unavailable},
		{404, "", schemas.Unavailable}, {307, "", schemas.Unavailable}, {200, "", schemas.Unavailable}, {201, "", schemas.Unavailable},
		{404, "ContainerNotFound", schemas.Refused}, {403, "AuthenticationFailed", schemas.Refused}, {412, "LeaseIdMissing", schemas.Refused},
	} {
		t.Run(fmt.Sprint(c.status, c.code), func(t *testing.T) {
			var requests atomic.Int64
			site := scripted(t, 0, func(w http.ResponseWriter, _ *http.Request) {
				requests.Add(1)
				w.Header().Del("X-Ms-Request-Id")
				w.Header().Set("X-Ms-Error-Code", c.code)
				w.Header().Set("Location", "/elsewhere")
				w.WriteHeader(c.status)
			})
			ctx, home := t.Context(), site.Store("p/")
			errs := []error{
				site.Probe(ctx),
				errorOf(site.Current(ctx, "k")),
				errorOf(site.Put(ctx, "k", schemas.Attributes{}, backendtest.Body(make([]byte, 1<<20)))),
				errorOf(site.Delete(ctx, "k")),
				site.SetTags(ctx, "k", "v", nil),
				errorOf(site.BeginUpload(ctx, "k", schemas.Attributes{})),
				errorOf(site.Parts(ctx, "k", "00")),
				site.AbortUpload(ctx, "k", "00"),
				home.Write(ctx, "n", strings.NewReader("x"), 1),
				errorOf(home.Read(ctx, "n", schemas.Span{Length: 1})),
				home.Remove(ctx, "n"),
			}
			for _, err := range errs {
				backendtest.RequireClass(t, c.want, err)
				require.NotErrorIs(t, err, backend.ErrNotFound)
			}
			require.EqualValues(t, len(errs), requests.Load())
		})
	}
}

func errorOf[T any](_ T, err error) error { return err }

func TestMessagesAreBoundedPrintableAndFreeOfSecrets(t *testing.T) {
	site := scripted(t, 0, func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusForbidden)
		fmt.Fprintf(w, "<Error><Code>Denied</Code><Detail>signature</Detail><Message>bad\t\u009b%s %s</Message></Error>", testKey, strings.Repeat("é", 999))
	})
	refusal := backendtest.RequireClass(t, schemas.Refused, site.Probe(t.Context()))
	require.Equal(t, "Denied", refusal.Code)
	require.Regexp(t, `^HTTP 403 Forbidden for container "box": bad \[secret\] é+\.\.\.$`, refusal.Message)
	require.LessOrEqual(t, len(refusal.Message), backend.MaxMessage)
}

func TestSilenceEndsARequest(t *testing.T) {
	site := scripted(t, 50*time.Millisecond, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	require.Equal(t, "IdleTimeout", backendtest.RequireClass(t, schemas.Unavailable, site.Probe(t.Context())).Code)
}

func TestPutStreamsItsBody(t *testing.T) {
	source, feed := io.Pipe()
	half := make([]byte, 1<<20)
	site := scripted(t, 0, func(w http.ResponseWriter, r *http.Request) {
		// The second half exists only once the first has begun to arrive.
		_, _ = r.Body.Read(make([]byte, 1))
		_, _ = io.CopyN(io.Discard, r.Body, int64(len(half)/2))
		_ = feed.CloseWithError(errors.New("seen"))
		_, _ = io.Copy(io.Discard, r.Body)
		w.WriteHeader(http.StatusBadGateway)
	})
	body := schemas.Body{ReadCloser: io.NopCloser(io.MultiReader(bytes.NewReader(half), source)), Size: maxBlock, MD5: make([]byte, md5.Size)}
	readError := body.Watch()
	backendtest.RequireClass(t, schemas.Unavailable, errorOf(site.Put(t.Context(), "k", schemas.Attributes{}, body)))
	require.EqualError(t, readError(), "seen")
}

func TestStoreSendsEachBlockWithItsMD5AndCommitsOnlyAWholeBody(t *testing.T) {
	var checked, commits atomic.Int64
	home := scripted(t, 0, func(w http.ResponseWriter, r *http.Request) {
		data, _ := io.ReadAll(r.Body)
		digest := md5.Sum(data)
		if r.URL.Query().Get("comp") == "blocklist" {
			commits.Add(1)
		} else if r.Header.Get("Content-Md5") == base64.StdEncoding.EncodeToString(digest[:]) && len(data) <= storeBlock {
			checked.Add(int64(len(data)))
		}
		w.WriteHeader(http.StatusCreated)
	}).Store("")
	data := make([]byte, storeBlock+1)
	require.NoError(t, home.Write(t.Context(), "n", bytes.NewReader(data), storeBlock+1))
	require.NoError(t, home.Write(t.Context(), "n", bytes.NewReader(data[:9]), 9))
	require.EqualValues(t, storeBlock+10, checked.Load())

	verdict := errors.New("wrong checksum")
	late := iotest.DataErrReader(io.MultiReader(bytes.NewReader(data), iotest.ErrReader(verdict)))
	require.ErrorIs(t, home.Write(t.Context(), "n", late, storeBlock+1), verdict)
	for _, size := range []int64{storeBlock, storeBlock + 2} {
		require.ErrorContains(t, home.Write(t.Context(), "n", bytes.NewReader(data), size), "size")
	}
	require.EqualValues(t, 1, commits.Load())
}

func TestWrongOrBrokenDownloadIsAnError(t *testing.T) {
	home := scripted(t, 0, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", "10")
		fmt.Fprint(w, "01234")
	}).Store("")
	backendtest.RequireClass(t, schemas.Unavailable, errorOf(home.Read(t.Context(), "n", schemas.Span{Offset: 2, Length: 2})))
	stream, err := home.Read(t.Context(), "n", schemas.Span{Length: 10})
	require.NoError(t, err)
	defer stream.Close()
	backendtest.RequireClass(t, schemas.Unavailable, errorOf(io.ReadAll(stream)))
}
