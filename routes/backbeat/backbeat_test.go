package backbeat

import (
	"context"
	"crypto/md5"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/tasks"
)

// The routes are tested with the real service and task in internal/delivery and copies_test.go. These are the edges of the wire.

// putOnly panics on any call but Put.
type putOnly struct {
	tasks.Routes
	put func(schemas.Target, schemas.Body) (string, error)
}

func (p putOnly) Put(_ context.Context, target schemas.Target, _ string, _ schemas.Attributes, body schemas.Body) (string, error) {
	return p.put(target, body)
}

func serve(t *testing.T, routes tasks.Routes) (*handler, string) {
	keys := auth.StaticKeys{{AccessKey: "service", SecretKey: "service-secret", Role: auth.Service}, {AccessKey: "user", SecretKey: "user-secret"}}
	h := NewHandler(Options{Routes: routes, Verifier: auth.NewVerifier(keys, time.Now), Log: zerolog.Nop()})
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return h.(*handler), server.URL
}

// signed sends a request that the AWS SDK signs.
func signed(t *testing.T, method, url, access, secret, body string, header http.Header) (int, http.Header, schemas.Error) {
	r, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	require.NoError(t, err)
	r.Header = header
	if access != "" {
		r.Header.Set("X-Amz-Content-Sha256", auth.UnsignedPayload)
		credentials := aws.Credentials{AccessKeyID: access, SecretAccessKey: secret}
		require.NoError(t, v4.NewSigner().SignHTTP(t.Context(), credentials, r, auth.UnsignedPayload, "s3", "us-east-1", time.Now()))
	}
	response, err := http.DefaultClient.Do(r)
	require.NoError(t, err)
	defer response.Body.Close()
	var failure schemas.Error
	require.NoError(t, json.NewDecoder(response.Body).Decode(&failure))
	return response.StatusCode, response.Header, failure
}

func TestOnlyTheServiceKeyReachesAnyRoute(t *testing.T) {
	h, base := serve(t, putOnly{})
	for route := range h.routes {
		for access, secret := range map[string]string{"": "", "user": "user-secret", "service": "wrong", "nobody": "x"} {
			url := base + Prefix + route.resource + "/photos/k?operation=" + route.operation
			status, _, failure := signed(t, route.method, url, access, secret, "", http.Header{})
			require.Equal(t, http.StatusForbidden, status, "%v as %q", route, access)
			require.Equal(t, schemas.Unavailable, failure.Class, "a wrong key must not fail a replica")
		}
	}
}

func TestDataRouteSpeaksBackbeatsHeaders(t *testing.T) {
	_, base := serve(t, putOnly{put: func(target schemas.Target, body schemas.Body) (string, error) {
		data, err := io.ReadAll(body)
		if sum := md5.Sum(data); target != (schemas.Target{Site: "aws", Bucket: "photos", Key: "dir/k", StorageType: "aws_s3"}) || string(sum[:]) != string(body.MD5) {
			return "", badRequest("unexpected %+v", target)
		}
		return "site-1", err
	}})
	for digest, want := range map[string]int{"": 200, "5d41402abc4b2a76b9719d911017c592": 200, "XUFAKrxLKna5cZ2REBfFkg==": 200, "5d41": 400} {
		header := http.Header{"X-Scal-Replication-Storage-Type": {"aws_s3"}, "X-Scal-Storage-Class": {"aws"}, "Content-Md5": {digest}}
		status, answer, failure := signed(t, http.MethodPut, base+"/_/backbeat/data/photos/dir/k", "service", "service-secret", "hello", header)
		require.Equal(t, want, status, failure.Message)
		if want == http.StatusOK {
			require.Equal(t, []string{"site-1", "site-1"}, []string{answer.Get("x-amz-version-id"), answer.Get("x-amz-scal-version-id")})
		}
	}
}

func TestRefusalOfALargeBodyIsNotTakenForAnOutage(t *testing.T) {
	for _, readFirst := range []int64{0, 1 << 20} {
		_, base := serve(t, putOnly{put: func(_ schemas.Target, body schemas.Body) (string, error) {
			_, _ = io.CopyN(io.Discard, body, readFirst)
			return "", schemas.Errorf(schemas.Refused, "AccessDenied", "denied")
		}})
		client := clientOf(t, base)
		body := schemas.Body{ReadCloser: io.NopCloser(strings.NewReader(strings.Repeat("x", 32<<20))), Size: 32 << 20, MD5: make([]byte, md5.Size)}
		_, err := client.Put(t.Context(), schemas.Target{Bucket: "photos", Key: "k"}, "", schemas.Attributes{}, body)
		require.Equal(t, schemas.Errorf(schemas.Refused, "AccessDenied", "denied"), err)
	}
}

func TestAnswerOfAProxyIsAnOutage(t *testing.T) {
	proxy := httptest.NewServer(http.NotFoundHandler())
	defer proxy.Close()
	client := clientOf(t, proxy.URL)
	_, err := client.Owed(t.Context(), schemas.Target{Bucket: "photos", Key: "k"})
	require.Equal(t, schemas.Unavailable, schemas.ClassOf(err))
}
