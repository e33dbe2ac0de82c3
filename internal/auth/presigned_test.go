package auth_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/s3error"
)

// presignedPut returns a PUT of "hello" to a URL that the SDK presigned at noon.
func presignedPut(t *testing.T, query, payload string) *http.Request {
	t.Helper()
	unsigned := newRequest(t, http.MethodPut, "/b/k?"+query, "")
	link, _, err := sdkSigner().PresignHTTP(t.Context(), credentials(), unsigned, payload, "s3", region, noon())
	require.NoError(t, err)
	return newRequest(t, http.MethodPut, strings.TrimPrefix(link, endpoint), "hello")
}

func TestPresignedURLGivesOnlyTheOperationsParameters(t *testing.T) {
	verified := accept(t, presignedPut(t, "X-Amz-Expires=60&uploadId=u&x-amz-meta-a=b", auth.UnsignedPayload))
	require.Equal(t, url.Values{"uploadId": {"u"}, "x-amz-meta-a": {"b"}}, verified.Query)
	requireBody(t, verified, "hello")
}

func TestPresignedURLWorksOnlyInItsLifetime(t *testing.T) {
	const week = 7 * 24 * time.Hour
	for age, code := range map[time.Duration]s3error.Code{
		-16 * time.Minute:  s3error.AccessDenied,
		-15 * time.Minute:  "",
		week:               "",
		week + time.Second: s3error.AccessDenied,
	} {
		_, err := verifierAt(noon().Add(age)).Verify(received(t, presignedPut(t, "X-Amz-Expires=604800", auth.UnsignedPayload)))
		requireCode(t, code, err)
	}
}

func TestAlteredPresignedURLIsRefused(t *testing.T) {
	const malformed = s3error.AuthorizationQueryParametersError
	for _, c := range []struct {
		old, replacement string
		code             s3error.Code
		says             string
	}{
		{"Expires=60", "Expires=61", s3error.SignatureDoesNotMatch, "does not match"},
		{"Expires=60", "Expires=60&tagging", s3error.SignatureDoesNotMatch, "does not match"},
		{"Expires=60", "Expires=604801", malformed, "a week"},
		{"Expires=60", "Expires=-1", malformed, "a week"},
		{"Expires=60", "Expires=60&X-Amz-Expires=99", malformed, "X-Amz-Expires exactly once"},
		{"Expires=60", "Expires=60&X-Amz-Security-Token=t", s3error.InvalidToken, "Session tokens"},
		{"X-Amz-Signature", "Other", malformed, "X-Amz-Signature"},
		{"T120000Z", "", malformed, "X-Amz-Date"},
		{"20260314T", "20260315T", malformed, "20260315"},
		{"%2Fs3", "%2Fec2", malformed, "ec2"},
		{"HMAC-SHA256", "HMAC-SHA1", malformed, "X-Amz-Algorithm"},
		{"HMAC", "ECDSA-P256", s3error.NotImplemented, "Version 4A"},
	} {
		r := presignedPut(t, "X-Amz-Expires=60", auth.UnsignedPayload)
		r.URL.RawQuery = strings.Replace(r.URL.RawQuery, c.old, c.replacement, 1)
		require.ErrorContains(t, refuse(t, r, c.code), c.says)
	}
}

func TestPresignedPutCannotBeTurnedIntoACopy(t *testing.T) {
	r := presignedPut(t, "X-Amz-Expires=60", auth.UnsignedPayload)
	r.Header.Set("X-Amz-Copy-Source", "/private/k")
	require.ErrorContains(t, refuse(t, r, s3error.AccessDenied), "x-amz-copy-source")
}

func TestPresignedURLHoldsTheBodyToItsHash(t *testing.T) {
	pinned := func(body string) *http.Request {
		return presignedPut(t, "X-Amz-Expires=60&X-Amz-Content-Sha256="+hashOf(body), hashOf(body))
	}
	requireBody(t, accept(t, pinned("hello")), "hello")

	overridden := pinned("other")
	overridden.Header.Set("X-Amz-Content-Sha256", auth.UnsignedPayload)
	requireBadBody(t, accept(t, overridden), s3error.XAmzContentSHA256Mismatch)

	volunteered := presignedPut(t, "X-Amz-Expires=60", auth.UnsignedPayload)
	volunteered.Header.Set("X-Amz-Content-Sha256", hashOf("other"))
	requireBadBody(t, accept(t, volunteered), s3error.XAmzContentSHA256Mismatch)
}
