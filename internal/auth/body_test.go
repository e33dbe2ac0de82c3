package auth_test

import (
	"io"
	"net/http"
	"os"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/s3error"
)

// withBody verifies a received request as though its connection had delivered the given body.
func withBody(t testing.TB, r *http.Request, body io.Reader) *auth.Verified {
	t.Helper()
	r.Body = io.NopCloser(body)
	verified, err := verifierAt(noon()).Verify(r)
	require.NoError(t, err)
	return verified
}

func TestBodyWithAnotherHashNeverEnds(t *testing.T) {
	for _, length := range []int64{5, -1} {
		r := newRequest(t, http.MethodPut, "/b/k", "jello")
		r.ContentLength = length
		requireBadBody(t, accept(t, sdkSign(t, r, hashOf("hello"))), s3error.XAmzContentSHA256Mismatch)
	}
}

func TestAbsentBodyIsJudgedWithoutBeingRead(t *testing.T) {
	requireBody(t, accept(t, sdkSign(t, newRequest(t, http.MethodPut, "/b", ""), hashOf(""))), "")
	r := sdkSign(t, newRequest(t, http.MethodPut, "/b", ""), hashOf("hello"))
	require.ErrorContains(t, refuse(t, r, s3error.XAmzContentSHA256Mismatch), hashOf(""))
}

func TestPlainBodyKeepsTheReaderContract(t *testing.T) {
	require.NoError(t, iotest.TestReader(accept(t, signedPut(t)).Body, []byte("hello")))
}

func TestBrokenConnectionHasItsCodeInEveryForm(t *testing.T) {
	plain := func(payload string) func() (*http.Request, string) {
		return func() (*http.Request, string) {
			return received(t, sdkSign(t, newRequest(t, http.MethodPut, "/b/k", "hello"), payload)), "hello"
		}
	}
	chunked := func() (*http.Request, string) { return minioChunks(t, "hello", true) }
	for cause, code := range map[error]s3error.Code{
		io.EOF:                 s3error.IncompleteBody,
		io.ErrUnexpectedEOF:    s3error.IncompleteBody,
		os.ErrDeadlineExceeded: s3error.RequestTimeout,
		s3error.New(s3error.EntityTooLarge, "limit"): s3error.EntityTooLarge,
	} {
		for _, form := range []func() (*http.Request, string){plain(auth.UnsignedPayload), plain(hashOf("hello")), chunked} {
			r, wire := form()
			requireBadBody(t, withBody(t, r, io.MultiReader(strings.NewReader(wire[:len(wire)-1]), iotest.ErrReader(cause))), code)
		}
	}
}

func TestBadDeclarationOfTheBodyIsRefusedBeforeReading(t *testing.T) {
	for _, c := range []struct {
		payload, trailer, length string
		code                     s3error.Code
		says                     string
	}{
		{"abc", "", "5", s3error.InvalidArgument, "SHA-256 in hex"},
		{auth.UnsignedPayload, crcName, "5", s3error.InvalidRequest, "both or neither"},
		{auth.UnsignedPayload, "", "3", s3error.InvalidRequest, "aws-chunked"},
		{hashOf("hello"), "", "3", s3error.InvalidRequest, "aws-chunked"},
		{unsignedChunks, "", "5", s3error.InvalidRequest, "both or neither"},
		{unsignedChunks, "x-amz-meta-a", "5", s3error.InvalidRequest, "x-amz-meta-a"},
		{unsignedChunks, crcName + ",x-amz-checksum-sha1", "5", s3error.InvalidRequest, "must name one"},
		{unsignedChunks, "x-amz-checksum-xxhash3", "5", s3error.NotImplemented, "xxhash3"},
		{unsignedChunks, crcName, "-1", s3error.InvalidArgument, "x-amz-decoded-content-length"},
	} {
		r := newRequest(t, http.MethodPut, "/b/k", "hello")
		r.Header.Set("X-Amz-Trailer", c.trailer)
		r.Header.Set("X-Amz-Decoded-Content-Length", c.length)
		require.ErrorContains(t, refuse(t, sdkSign(t, r, c.payload), c.code), c.says)
	}
}
