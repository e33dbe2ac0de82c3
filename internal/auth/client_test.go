package auth_test

import (
	"context"
	"encoding/base64"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/checksum"
)

// arrival is what a real server made of one request.
type arrival struct {
	request  *http.Request
	verified *auth.Verified
	body     string
	err      error
}

type site struct {
	server   *httptest.Server
	client   *s3.Client
	arrivals chan arrival
}

func startSite(t *testing.T, protocol string) site {
	t.Helper()
	verifier, arrivals := auth.NewVerifier(keys(), time.Now), make(chan arrival, 1)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var body []byte
		verified, err := verifier.Verify(r)
		if err == nil {
			body, err = io.ReadAll(verified.Body)
		}
		arrivals <- arrival{request: r, verified: verified, body: string(body), err: err}
	}))
	if server.EnableHTTP2 = protocol == "h2"; protocol == "http" {
		server.Start()
	} else {
		server.StartTLS()
	}
	t.Cleanup(server.Close)
	return site{server: server, arrivals: arrivals, client: s3.New(s3.Options{
		BaseEndpoint:     &server.URL,
		UsePathStyle:     true,
		Region:           region,
		HTTPClient:       server.Client(),
		RetryMaxAttempts: 1,
		Credentials:      aws.CredentialsProviderFunc(func(context.Context) (aws.Credentials, error) { return credentials(), nil }),
	})}
}

// arrived returns the request that a client has just made, which must have passed.
func (s site) arrived(t *testing.T, clientErr error) arrival {
	t.Helper()
	require.NoError(t, clientErr)
	a := <-s.arrivals
	require.NoError(t, a.err)
	return a
}

func TestAwkwardKeysArriveExactlyFromTheSDK(t *testing.T) {
	s := startSite(t, "http")
	for _, key := range []string{"a//b", "/a", "d/", "a+b %2F", "../a/./b", "..", "日本/é😀", "a?b#c;d=e&f", "~*'\\\"\t\n"} {
		input := &s3.PutObjectInput{Bucket: new("b"), Key: &key, Body: strings.NewReader(key)}
		_, err := s.client.PutObject(t.Context(), input)
		a := s.arrived(t, err)
		require.Equal(t, "/b/"+key, a.request.URL.Path)
		require.Equal(t, key, a.body)

		link, err := s3.NewPresignClient(s.client).PresignGetObject(t.Context(), &s3.GetObjectInput{Bucket: new("b"), Key: &key, VersionId: &key})
		require.NoError(t, err)
		response, err := s.server.Client().Get(link.URL)
		a = s.arrived(t, err)
		require.NoError(t, response.Body.Close())
		require.Equal(t, "/b/"+key, a.request.URL.Path)
		require.Equal(t, key, a.verified.Query.Get("versionId"))
	}
}

func TestTrailingChecksumsArriveFromTheSDK(t *testing.T) {
	data := strings.Repeat("0123456789", 15_000)
	for _, protocol := range []string{"https", "h2"} {
		s := startSite(t, protocol)
		for _, algorithm := range checksum.Algorithms() {
			for size, body := range map[int64]io.Reader{int64(len(data)): strings.NewReader(data), -1: io.MultiReader(strings.NewReader(data))} {
				_, err := s.client.PutObject(t.Context(), &s3.PutObjectInput{
					Bucket: new("b"), Key: new("k"), Body: body, ChecksumAlgorithm: types.ChecksumAlgorithm(algorithm),
				})
				a := s.arrived(t, err)
				require.Equal(t, data, a.body)
				require.Equal(t, size, a.verified.Size)
				if size < 0 && protocol == "https" {
					require.Equal(t, []string{"chunked"}, a.request.TransferEncoding)
				}
				h := algorithm.New()
				h.Write([]byte(data))
				require.Equal(t, algorithm.Header(), a.verified.TrailerName)
				require.Equal(t, base64.StdEncoding.EncodeToString(h.Sum(nil)), a.verified.TrailerValue())
			}
		}
	}
}

func TestOurSignerPassesOverEachProtocol(t *testing.T) {
	ours := auth.NewSigner("site/paris", secretKey, region)
	for _, protocol := range []string{"http", "https", "h2"} {
		s := startSite(t, protocol)
		r, err := http.NewRequestWithContext(t.Context(), http.MethodPut, s.server.URL+"/_/backbeat/data/b/a%2F%2Fb+c?v2", strings.NewReader("hello"))
		require.NoError(t, err)
		r.Header.Set("Expect", "100-continue")
		r.Header.Set("X-Scal-Storage-Class", "paris")
		require.NoError(t, ours.Sign(r, hashOf("hello"), time.Now()))
		response, err := s.server.Client().Do(r)
		a := s.arrived(t, err)
		require.NoError(t, response.Body.Close())
		require.Equal(t, auth.Service, a.verified.Key.Role)
		require.Equal(t, "hello", a.body)
	}
}
