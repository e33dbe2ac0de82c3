package s3_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/schemas"
)

func TestRejectionsAreClassedByWhatToDoNext(t *testing.T) {
	type reply struct {
		status int
		code   string // empty for a proxy's page
	}
	for class, replies := range map[schemas.Class][]reply{
		schemas.Unavailable: {
			{500, "InternalError"}, {503, "SlowDown"}, {507, "StorageFull"}, {400, "RequestTimeout"}, {400, "IncompleteBody"},
			{409, "OperationAborted"}, {429, "Busy"}, {408, "Late"}, {307, "TemporaryRedirect"}, {200, "InternalError"}, {200, "Unheard"},
			{502, ""}, {504, ""}, {404, ""}, {421, ""}, {429, ""}, {302, ""},
		},
		schemas.Refused: {
			{403, "AccessDenied"}, {403, "InvalidAccessKeyId"}, {403, "SignatureDoesNotMatch"}, {404, "NoSuchBucket"},
			{400, "InvalidRequest"}, {400, "BadDigest"}, {501, "NotImplemented"}, {301, "PermanentRedirect"}, {200, "EntityTooSmall"},
			{403, ""}, {413, ""}, {308, ""},
		},
	} {
		for _, c := range replies {
			t.Run(fmt.Sprint(c.status, c.code), func(t *testing.T) {
				site := newSite(t, serve(t, func(w http.ResponseWriter, _ *http.Request) { reject(w, c.status, c.code) }))
				requests := calls(t, site)
				if c.status == http.StatusOK {
					delete(requests, "Current") // a HEAD has no body to carry the error
				}
				for name, call := range requests {
					classed := backendtest.RequireClass(t, class, call())
					if c.code != "" && name != "Current" {
						require.Equal(t, c.code, classed.Code, name)
						require.Contains(t, classed.Message, "backup", name)
					}
				}
			})
		}
	}
}

func TestOnlyANamedVersionOrUploadCanBeMissing(t *testing.T) {
	for _, c := range []struct {
		call, code string
		want       schemas.Class
	}{
		{"SetTags", "NoSuchVersion", schemas.Missing}, {"SetTags", "NoSuchKey", schemas.Missing},
		{"PutPart", "NoSuchUpload", schemas.Missing}, {"Parts", "NoSuchUpload", schemas.Missing},
		{"CompleteUpload", "NoSuchUpload", schemas.Missing}, {"CompleteUpload", "InvalidPart", schemas.Missing},
		{"AbortUpload", "NoSuchUpload", ""}, {"Delete", "NoSuchKey", ""},
		{"Put", "NoSuchKey", schemas.Refused}, {"Uploads", "NoSuchKey", schemas.Refused},
	} {
		site := newSite(t, serve(t, func(w http.ResponseWriter, _ *http.Request) { reject(w, http.StatusNotFound, c.code) }))
		require.Equal(t, c.want, schemas.ClassOf(calls(t, site)[c.call]()), "%+v", c)
	}
}

func TestTaggingADeleteMarkerIsMissing(t *testing.T) {
	for marker, want := range map[string]schemas.Class{"true": schemas.Missing, "": schemas.Refused} {
		site := newSite(t, serve(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("X-Amz-Delete-Marker", marker)
			reject(w, http.StatusMethodNotAllowed, "MethodNotAllowed")
		}))
		backendtest.RequireClass(t, want, site.SetTags(t.Context(), key, "", nil))
	}
}

func TestMaintenancePageIsNoSuccess(t *testing.T) {
	site := newSite(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		fmt.Fprint(w, "<!DOCTYPE html><html><body>Back soon</body></html>")
	}))
	for name, call := range calls(t, site) {
		require.Equal(t, "UnexpectedReply", backendtest.RequireClass(t, schemas.Unavailable, call()).Code, name)
	}
}

func TestUnfinishedCompletionIsNoSuccess(t *testing.T) {
	for _, body := range []string{"", `<?xml version="1.0"?>  `, "<CompleteMultipartUploadResult><Key>k</Key>", "  <Error><Code>Int"} {
		site := newSite(t, serve(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("X-Amz-Version-Id", "v1")
			fmt.Fprint(w, body)
		}))
		backendtest.RequireClass(t, schemas.Unavailable, calls(t, site)["CompleteUpload"]())
	}
}

func TestRedirectIsExplainedAndNotFollowed(t *testing.T) {
	var followed atomic.Bool
	elsewhere := serve(t, func(http.ResponseWriter, *http.Request) { followed.Store(true) })
	for _, status := range []int{http.StatusMovedPermanently, http.StatusTemporaryRedirect} {
		site := newSite(t, serve(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Location", elsewhere.Endpoint)
			w.Header().Set("X-Amz-Bucket-Region", "eu-west-3")
			reject(w, status, "PermanentRedirect")
		}))
		for name, call := range calls(t, site) {
			require.Equal(t, `bucket "backup" is in region "eu-west-3", not "us-east-1": correct the location's region`,
				backendtest.RequireClass(t, schemas.Refused, call()).Message, name)
		}
	}
	require.False(t, followed.Load())
}

func TestSiteWordsComeOutShortPrintableAndWithoutSecrets(t *testing.T) {
	site := newSite(t, serve(t, func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusForbidden)
		fmt.Fprintf(w, "<Error><Code>Access\nDenied</Code><Message>one\r\ntwo\u202e\u009b\x1b key %s %s</Message></Error>", secretKey, strings.Repeat("é", 5000))
	}))
	classed := backendtest.RequireClass(t, schemas.Refused, site.Probe(t.Context()))
	require.Equal(t, "Access Denied", classed.Code)
	require.Contains(t, classed.Message, "one two \ufffd key [secret] éé")
	require.LessOrEqual(t, len(classed.Message), 400)
	require.True(t, utf8.ValidString(classed.Message))
}

func TestWrongTLSSetupIsRefused(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(accept))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	plain := strings.Replace(serve(t, accept).Endpoint, "http:", "https:", 1)
	for endpoint, code := range map[string]string{server.URL: "UntrustedCertificate", plain: "NotTLS"} {
		require.Equal(t, code, backendtest.RequireClass(t, schemas.Refused, put(t, newSite(t, optionsFor(endpoint)), nil)).Code)
	}
}

func TestDroppedConnectionIsUnavailable(t *testing.T) {
	site := newSite(t, serve(t, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	for name, call := range calls(t, site) {
		require.Equal(t, "NetworkError", backendtest.RequireClass(t, schemas.Unavailable, call()).Code, name)
	}
}

func TestCancelledRequestIsUnavailable(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	site := newSite(t, serve(t, func(_ http.ResponseWriter, r *http.Request) {
		cancel()
		<-r.Context().Done()
	}))
	require.Equal(t, "Canceled", backendtest.RequireClass(t, schemas.Unavailable, site.Probe(ctx)).Code)
}

func TestUnsendableRequestIsRefusedUnsent(t *testing.T) {
	var sent atomic.Bool
	site := newSite(t, serve(t, func(http.ResponseWriter, *http.Request) { sent.Store(true) }))
	ctx, body := t.Context(), backendtest.Body(nil)
	for _, c := range []struct {
		want string
		err  error
	}{
		{"Key", errorOf(site.Put(ctx, "", schemas.Attributes{}, body))},
		{"Key", errorOf(site.Delete(ctx, ""))},
		{"Key", errorOf(site.Current(ctx, ""))},
		{"MD5", errorOf(site.Put(ctx, key, schemas.Attributes{}, schemas.Body{}))},
		{"Content-Type", errorOf(site.Put(ctx, key, schemas.Attributes{ContentType: "a\r\nX-Amz-Acl: public-read"}, body))},
		{`"a b"`, errorOf(site.BeginUpload(ctx, key, schemas.Attributes{Metadata: []schemas.Pair{{Name: "a b"}}}))},
		{"part number 0", errorOf(site.PutPart(ctx, key, "u1", 0, body))},
		{"part number 10001", errorOf(site.CompleteUpload(ctx, key, "u1", schemas.Attributes{}, []schemas.SentPart{{Number: 10001}}))},
		{"upload id", errorOf(site.PutPart(ctx, key, "", 1, body))},
		{"upload id", errorOf(site.Parts(ctx, key, ""))},
		{"upload id", errorOf(site.CompleteUpload(ctx, key, "", schemas.Attributes{}, nil))},
		{"upload id", site.AbortUpload(ctx, key, "")},
	} {
		require.Contains(t, backendtest.RequireClass(t, schemas.Refused, c.err).Message, c.want)
	}
	require.False(t, sent.Load())
}
