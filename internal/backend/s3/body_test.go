package s3_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/schemas"
)

type readFunc func([]byte) (int, error)

func (f readFunc) Read(p []byte) (int, error) { return f(p) }

// zeros is a body that promises size zero bytes and delivers stream.
func zeros(size int, stream io.Reader) schemas.Body {
	body := backendtest.Body(make([]byte, size))
	body.ReadCloser = io.NopCloser(stream)
	return body
}

func TestETagMustMatchWhenItIsAPlainMD5(t *testing.T) {
	const encryption = "X-Amz-Server-Side-Encryption"
	other := `"` + strings.Repeat("a", 32) + `"`
	for _, c := range []struct {
		etag, header, value string
		want                schemas.Class
	}{
		{other, encryption, "", schemas.Refused},
		{other, encryption, "AES256", schemas.Refused},
		{other, encryption, "aws:kms", ""},
		{other, encryption, "aws:kms:dsse", ""},
		{other, encryption + "-Customer-Algorithm", "AES256", ""},
		{`"opaque-1"`, encryption, "", ""},
		{"8D777F385D3DFEC8815D20F7496026DC", encryption, "", ""},
		{"", encryption, "", schemas.Unavailable},
	} {
		site := newSite(t, serve(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("ETag", c.etag)
			w.Header().Set(c.header, c.value)
		}))
		for _, name := range []string{"Put", "PutPart"} {
			require.Equal(t, c.want, schemas.ClassOf(calls(t, site)[name]()), "%s %+v", name, c)
		}
	}
}

func TestEarlyRefusalIsReportedAndSparesTheBody(t *testing.T) {
	for name, refuse := range map[string]http.HandlerFunc{
		"Closing": func(w http.ResponseWriter, _ *http.Request) { reject(w, http.StatusForbidden, "AccessDenied") },
		"KeptAlive": func(w http.ResponseWriter, _ *http.Request) {
			conn, _, _ := http.NewResponseController(w).Hijack()
			defer conn.Close()
			const document = "<Error><Code>AccessDenied</Code></Error>"
			fmt.Fprintf(conn, "HTTP/1.1 403 Forbidden\r\nContent-Length: %d\r\n\r\n%s", len(document), document)
			_, _ = io.Copy(io.Discard, conn)
		},
	} {
		var touched atomic.Bool
		body := zeros(large, readFunc(func(p []byte) (int, error) {
			touched.Store(true)
			return len(p), nil
		}))
		_, err := newSite(t, serve(t, refuse)).Put(t.Context(), key, schemas.Attributes{}, body)
		require.Equal(t, "AccessDenied", backendtest.RequireClass(t, schemas.Refused, err).Code, name)
		require.False(t, touched.Load(), name)
	}
}

func TestSuccessBeforeTheBodyIsNoSuccess(t *testing.T) {
	site := newSite(t, serve(t, func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("ETag", "opaque") }))
	backendtest.RequireClass(t, schemas.Unavailable, put(t, site, make([]byte, large)))
}

func TestFailedSourceIsNamedAndNeverArrivesWhole(t *testing.T) {
	var whole atomic.Bool
	site := newSite(t, serve(t, func(_ http.ResponseWriter, r *http.Request) {
		if _, err := io.Copy(io.Discard, r.Body); err == nil {
			whole.Store(true)
		}
	}))
	for _, size := range []int{10, large} {
		for cause, want := range map[error]schemas.Class{
			errors.New("disk failed"):                                 schemas.Unavailable,
			schemas.Errorf(schemas.Gone, "NoSuchVersion", "removed"):  schemas.Unavailable,
			schemas.Errorf(schemas.Refused, "Corrupt", "bad block 3"): schemas.Refused,
		} {
			// The error comes together with the last bytes.
			stream := iotest.DataErrReader(io.MultiReader(bytes.NewReader(make([]byte, size)), iotest.ErrReader(cause)))
			_, err := site.Put(t.Context(), key, schemas.Attributes{}, zeros(size, stream))
			backendtest.RequireClass(t, want, err)
			require.ErrorContains(t, err, cause.Error())
		}
		_, err := site.PutPart(t.Context(), key, "u1", 1, zeros(size, strings.NewReader("short")))
		require.Equal(t, "SourceReadFailed", backendtest.RequireClass(t, schemas.Unavailable, err).Code)
	}
	require.False(t, whole.Load())
}

func TestNothingReadsTheBodyAfterPutReturns(t *testing.T) {
	const size = 16 << 20
	for name, interrupt := range map[string]func(http.ResponseWriter, context.CancelFunc){
		"Refused":   func(w http.ResponseWriter, _ context.CancelFunc) { reject(w, http.StatusForbidden, "QuotaExceeded") },
		"Dropped":   func(http.ResponseWriter, context.CancelFunc) { panic(http.ErrAbortHandler) },
		"Cancelled": func(_ http.ResponseWriter, cancel context.CancelFunc) { cancel() },
	} {
		ctx, cancel := context.WithCancel(t.Context())
		interrupted := make(chan struct{})
		site := newSite(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
			defer close(interrupted)
			_, _ = io.CopyN(io.Discard, r.Body, 1)
			interrupt(w, cancel)
		}))
		// This has no lock, so the race detector sees any read that Put does not wait for.
		reads := 0
		_, err := site.Put(ctx, key, schemas.Attributes{}, zeros(size, readFunc(func(p []byte) (int, error) {
			if reads > 1 {
				<-interrupted
			}
			reads++
			return len(p), nil
		})))
		require.Error(t, err, name)
		require.Positive(t, reads, name)
		cancel()
	}
}
