package auth_test

import (
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/aws/smithy-go/encoding/httpbinding"
	"github.com/minio/minio-go/v7/pkg/signer"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/afterbeat/afterbeat/internal/auth"
)

func TestPathMayBeSignedEncodedAfreshOrAsSent(t *testing.T) {
	for sent, encoded := range map[string]string{
		"/b/a+b=c,(d)":   "/b/a%2Bb%3Dc%2C%28d%29",
		"/b/%c3%a9%7E":   "/b/%C3%A9~",
		"/b/a%2Fb":       "/b/a/b",
		"/b//./a/../$&/": "/b//./a/../%24%26/",
	} {
		for _, signed := range []string{sent, encoded} {
			r := sdkSign(t, newRequest(t, http.MethodGet, signed, ""), auth.UnsignedPayload)
			r.URL = newRequest(t, http.MethodGet, sent, "").URL
			require.Equal(t, accessKey, accept(t, r).Key.AccessKey)
		}
	}
}

func TestQueryIsVerifiedAndReturnedHoweverItIsSpelled(t *testing.T) {
	for sent, want := range map[string]url.Values{
		"uploads":             {"uploads": {""}},
		"b=&a&&":              {"a": {""}, "b": {""}},
		"prefix=a;b=c":        {"prefix": {"a;b=c"}},
		"prefix=a+b%2bc%20/~": {"prefix": {"a b+c /~"}},
		"a-b=1&a=2&a=1":       {"a": {"2", "1"}, "a-b": {"1"}},
		"z=1&%C3%A9=2":        {"z": {"1"}, "é": {"2"}},
	} {
		r := sdkSign(t, newRequest(t, http.MethodGet, "/b?"+want.Encode(), ""), auth.UnsignedPayload)
		r.URL.RawQuery = sent
		require.Equal(t, want, accept(t, r).Query)
	}
}

func TestHeaderValuesAreFoldedAsEitherSignerFoldsThem(t *testing.T) {
	build := func() *http.Request {
		r := newRequest(t, http.MethodGet, "/b/k", "")
		r.Header["X-Amz-Meta-List"] = []string{"z", "  a   b ", "c,d"}
		r.Header.Set("X-Amz-Meta-Tab", "a \t\tb")
		r.Header.Set("X-Amz-Meta-Empty", "")
		r.Header.Set("X-Amz-Meta-Under_score", "é")
		r.Header.Set("X-Amz-Content-Sha256", auth.UnsignedPayload)
		return r
	}
	require.Equal(t, accessKey, accept(t, sdkSign(t, build(), auth.UnsignedPayload)).Key.AccessKey)
	_, err := verifierAt(time.Now()).Verify(received(t, signer.SignV4(*build(), accessKey, secretKey, "", region)))
	require.NoError(t, err)
}

func TestOurSignerAndVerifierAgreeWithTheSDK(t *testing.T) {
	ours := auth.NewSigner(accessKey, secretKey, region)
	rapid.Check(t, func(rt *rapid.T) {
		body := rapid.String().Draw(rt, "body")
		payload := rapid.SampledFrom([]string{auth.UnsignedPayload, hashOf(body)}).Draw(rt, "payload")
		query := url.Values(rapid.MapOfN(rapid.String(), rapid.SliceOfN(rapid.String(), 1, 2), 0, 4).Draw(rt, "query"))
		target := "/b/" + httpbinding.EscapePath(rapid.String().Draw(rt, "key"), false) + "?" + query.Encode()
		metadata := rapid.MapOfN(rapid.StringMatching(`[a-z0-9_.-]{1,4}`), rapid.StringMatching(`[ -~]{0,9}`), 0, 4).Draw(rt, "metadata")
		build := func() *http.Request {
			r := newRequest(t, http.MethodPut, target, body)
			r.Header.Set("User-Agent", "test")
			for name, value := range metadata {
				r.Header.Set("X-Amz-Meta-"+name, value)
			}
			return r
		}

		r := build()
		// A retry signs the same request again.
		require.NoError(rt, ours.Sign(r, payload, noon().AddDate(0, 0, -1)))
		require.NoError(rt, ours.Sign(r, payload, noon()))
		require.Equal(rt, sdkSign(t, build(), payload).Header, r.Header)
		_, err := verifierAt(noon()).Verify(received(t, r))
		require.NoError(rt, err)
	})
}

func TestSignerRefusesAMalformedQuery(t *testing.T) {
	r := newRequest(t, http.MethodGet, "/b?prefix=%", "")
	require.ErrorContains(t, auth.NewSigner(accessKey, secretKey, region).Sign(r, auth.UnsignedPayload, noon()), "%25")
}

func BenchmarkSign(b *testing.B) {
	r, ours, now := signedPut(b), auth.NewSigner(accessKey, secretKey, region), noon()
	b.ReportAllocs()
	for b.Loop() {
		if err := ours.Sign(r, auth.UnsignedPayload, now); err != nil {
			b.Fatal(err)
		}
	}
}
