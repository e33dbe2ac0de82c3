package auth_test

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/s3error"
)

const (
	accessKey = "AKEXAMPLE"
	secretKey = "very/secret+key"
	region    = "eu-west-3"
	// Requests to this endpoint are written to a buffer and parsed again; none is sent.
	endpoint = "http://127.0.0.1:8000"
)

func noon() time.Time { return time.Date(2026, 3, 14, 12, 0, 0, 0, time.UTC) }

func keys() auth.StaticKeys {
	return auth.StaticKeys{
		{AccessKey: accessKey, SecretKey: secretKey},
		{AccessKey: "site/paris", SecretKey: secretKey, Role: auth.Service},
		{AccessKey: "blank"},
	}
}

func verifierAt(now time.Time) *auth.Verifier {
	return auth.NewVerifier(keys(), func() time.Time { return now })
}

func credentials() aws.Credentials {
	return aws.Credentials{AccessKeyID: accessKey, SecretAccessKey: secretKey}
}

func hashOf(body string) string {
	sum := sha256.Sum256([]byte(body))
	return hex.EncodeToString(sum[:])
}

func newRequest(t testing.TB, method, target, body string) *http.Request {
	t.Helper()
	r, err := http.NewRequestWithContext(t.Context(), method, endpoint+target, strings.NewReader(body))
	require.NoError(t, err)
	return r
}

func sdkSigner() *v4.Signer {
	return v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true })
}

// sdkSign signs as the AWS SDK does for S3, at noon.
func sdkSign(t testing.TB, r *http.Request, payload string) *http.Request {
	t.Helper()
	return sdkSignAs(t, credentials(), r, payload)
}

func sdkSignAs(t testing.TB, as aws.Credentials, r *http.Request, payload string) *http.Request {
	t.Helper()
	r.Header.Set("X-Amz-Content-Sha256", payload)
	require.NoError(t, sdkSigner().SignHTTP(t.Context(), as, r, payload, "s3", region, noon()))
	return r
}

// received returns the request as a server would see it.
func received(t testing.TB, r *http.Request) *http.Request {
	t.Helper()
	var wire bytes.Buffer
	require.NoError(t, r.Write(&wire))
	parsed, err := http.ReadRequest(bufio.NewReader(&wire))
	require.NoError(t, err)
	return parsed
}

func accept(t testing.TB, r *http.Request) *auth.Verified {
	t.Helper()
	verified, err := verifierAt(noon()).Verify(received(t, r))
	require.NoError(t, err)
	return verified
}

func refuse(t testing.TB, r *http.Request, code s3error.Code) error {
	t.Helper()
	verified, err := verifierAt(noon()).Verify(received(t, r))
	require.Nil(t, verified)
	requireCode(t, code, err)
	return err
}

func requireCode(t testing.TB, code s3error.Code, err error) {
	t.Helper()
	require.Equal(t, code, s3error.CodeOf(err), "error: %v", err)
	if err != nil {
		require.NotContains(t, err.Error(), secretKey)
	}
}

// requireBadBody holds the promise that no consumer can take a bad body for a whole one.
func requireBadBody(t testing.TB, verified *auth.Verified, code s3error.Code) {
	t.Helper()
	got, err := io.ReadAll(verified.Body)
	requireCode(t, code, err)
	require.NotErrorIs(t, err, io.EOF)
	if verified.Size > 0 {
		require.Less(t, int64(len(got)), verified.Size)
	}
	require.Empty(t, verified.TrailerValue())
	n, again := verified.Body.Read(make([]byte, 1))
	require.Zero(t, n)
	require.Equal(t, err, again)
}

func requireBody(t testing.TB, verified *auth.Verified, want string) {
	t.Helper()
	got, err := io.ReadAll(verified.Body)
	require.NoError(t, err)
	require.Equal(t, want, string(got))
}

func editAuthorization(r *http.Request, old, replacement string) {
	r.Header.Set("Authorization", strings.Replace(r.Header.Get("Authorization"), old, replacement, 1))
}
