package auth_test

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/minio/minio-go/v7/pkg/signer"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/s3error"
)

func signedPut(t testing.TB) *http.Request {
	r := newRequest(t, http.MethodPut, "/b/k?partNumber=1&uploadId=u", "hello")
	r.Header.Set("Content-Type", "text/plain")
	r.Header.Set("X-Amz-Meta-Owner", "me")
	return sdkSign(t, r, hashOf("hello"))
}

func TestSignedRequestGivesItsKeyQueryAndBody(t *testing.T) {
	verified := accept(t, signedPut(t))
	require.Equal(t, keys()[0], verified.Key)
	require.Equal(t, url.Values{"partNumber": {"1"}, "uploadId": {"u"}}, verified.Query)
	require.EqualValues(t, 5, verified.Size)
	requireBody(t, verified, "hello")
}

func TestAccessKeyMayHoldSlashesAndRegionMayBeAny(t *testing.T) {
	for _, region := range []string{"us-east-1", "auto", ""} {
		r := newRequest(t, http.MethodGet, "/", "")
		r.Header.Set("X-Amz-Content-Sha256", auth.UnsignedPayload)
		as := aws.Credentials{AccessKeyID: "site/paris", SecretAccessKey: secretKey}
		require.NoError(t, sdkSigner().SignHTTP(t.Context(), as, r, auth.UnsignedPayload, "s3", region, noon()))
		require.Equal(t, auth.Service, accept(t, r).Key.Role)
	}
}

func TestChangeToAnythingSignedIsRefused(t *testing.T) {
	for name, change := range map[string]func(*http.Request){
		"method":          func(r *http.Request) { r.Method = http.MethodPost },
		"host":            func(r *http.Request) { r.Host = "other.localhost" },
		"key":             func(r *http.Request) { r.URL.Path = "/b/K" },
		"doubled slash":   func(r *http.Request) { r.URL.Path = "/b//k" },
		"dot segment":     func(r *http.Request) { r.URL.Path = "/b/./k" },
		"added parameter": func(r *http.Request) { r.URL.RawQuery += "&tagging" },
		"with semicolon":  func(r *http.Request) { r.URL.RawQuery += "&a=b;c" },
		"lost parameter":  func(r *http.Request) { r.URL.RawQuery = "uploadId=u" },
		"header":          func(r *http.Request) { r.Header.Set("Content-Type", "text/html") },
		"second value":    func(r *http.Request) { r.Header.Add("X-Amz-Meta-Owner", "you") },
		"payload":         func(r *http.Request) { r.Header.Set("X-Amz-Content-Sha256", auth.UnsignedPayload) },
		"time":            func(r *http.Request) { r.Header.Set("X-Amz-Date", "20260314T120001Z") },
		"region":          func(r *http.Request) { editAuthorization(r, region, "us-east-1") },
		"long signature":  func(r *http.Request) { editAuthorization(r, "Signature=", "Signature=00") },
	} {
		t.Run(name, func(t *testing.T) {
			r := signedPut(t)
			change(r)
			require.Error(t, refuse(t, r, s3error.SignatureDoesNotMatch))
		})
	}
}

func TestRefusalNamesItsCause(t *testing.T) {
	set := func(name, value string) func(*http.Request) {
		return func(r *http.Request) { r.Header.Set(name, value) }
	}
	drop := func(name string) func(*http.Request) { return func(r *http.Request) { r.Header.Del(name) } }
	edit := func(old, replacement string) func(*http.Request) {
		return func(r *http.Request) { editAuthorization(r, old, replacement) }
	}
	const malformed = s3error.AuthorizationHeaderMalformed
	for _, c := range []struct {
		change func(*http.Request)
		code   s3error.Code
		says   string
	}{
		{drop("Authorization"), s3error.AccessDenied, "Anonymous"},
		{drop("X-Amz-Date"), s3error.AccessDenied, "x-amz-date"},
		{drop("X-Amz-Content-Sha256"), s3error.InvalidRequest, "x-amz-content-sha256"},
		{drop("Content-Type"), s3error.SignatureDoesNotMatch, `"content-type", which did not arrive`},
		{set("X-Amz-Date", "20260314T120000.5Z"), s3error.AccessDenied, "x-amz-date"},
		{set("X-Amz-Copy-Source", "/b/other"), s3error.AccessDenied, "x-amz-copy-source"},
		{set("X-Scal-Storage-Class", "site"), s3error.AccessDenied, "x-scal-storage-class"},
		{set("X-Amz-Security-Token", secretKey), s3error.InvalidToken, "AWS_SESSION_TOKEN"},
		{set("Authorization", "Bearer "+secretKey), s3error.InvalidArgument, "AWS4-HMAC-SHA256"},
		{edit("HMAC", "ECDSA-P256"), s3error.NotImplemented, "Version 4A"},
		{edit(accessKey, secretKey), s3error.InvalidAccessKeyID, "access key"},
		{edit(";host", ""), s3error.AccessDenied, "host"},
		{edit(";host", ";host;host"), malformed, "once"},
		{edit("content-length", "Content-Length"), malformed, "lower-case"},
		{edit("/s3/", "/sts/"), malformed, `"sts"`},
		{edit("aws4_request", "aws5_request"), malformed, "aws5_request"},
		{edit("20260314", "20260313"), malformed, "20260313"},
		{edit(accessKey+"/", ""), malformed, "ACCESS_KEY/"},
		{edit(region, strings.Repeat("r", 600)), malformed, "512 bytes"},
		{edit("Signature=", "Sig="), malformed, "Signature"},
		{edit("Signature=", "Signature=0,Signature="), malformed, "once each"},
		{func(r *http.Request) { r.Header.Add("Authorization", "x") }, malformed, "more than one"},
		{func(r *http.Request) { r.URL.RawQuery = "X-Amz-Signature=0" }, s3error.InvalidArgument, "signed twice"},
		{func(r *http.Request) { r.URL.RawQuery = "prefix=100%" }, s3error.InvalidURI, "%25"},
		{func(r *http.Request) { r.URL.RawQuery = strings.Repeat("a&", 1000) }, s3error.InvalidURI, "1000 parameters"},
	} {
		t.Run(c.says, func(t *testing.T) {
			r := signedPut(t)
			c.change(r)
			require.ErrorContains(t, refuse(t, r, c.code), c.says)
		})
	}
}

func TestVersion2IsRefusedWithTheWayOut(t *testing.T) {
	for _, r := range []*http.Request{
		signer.SignV2(*newRequest(t, http.MethodGet, "/b/k", ""), accessKey, secretKey, false),
		signer.PreSignV2(*newRequest(t, http.MethodGet, "/b/k", ""), accessKey, secretKey, 60, false),
	} {
		require.ErrorContains(t, refuse(t, r, s3error.InvalidRequest), "s3v4")
	}
}

func TestKeyWithoutSecretSignsNothing(t *testing.T) {
	r := sdkSignAs(t, aws.Credentials{AccessKeyID: "blank"}, newRequest(t, http.MethodGet, "/", ""), auth.UnsignedPayload)
	require.Error(t, refuse(t, r, s3error.InvalidAccessKeyID))
}

func TestPrintedKeyHidesItsSecret(t *testing.T) {
	require.NotContains(t, fmt.Sprintf("%v %+v", keys(), accept(t, signedPut(t))), secretKey)
}

func TestChangedSecretTakesEffectAtOnce(t *testing.T) {
	known := keys()
	verifier := auth.NewVerifier(known, noon)
	_, err := verifier.Verify(received(t, signedPut(t)))
	require.NoError(t, err)
	known[0].SecretKey = "new"
	_, err = verifier.Verify(received(t, signedPut(t)))
	requireCode(t, s3error.SignatureDoesNotMatch, err)
}

type failingKeys struct{ err error }

func (f failingKeys) Lookup(context.Context, string) (auth.Key, bool, error) {
	return auth.Key{}, false, f.err
}

func TestOutageOfTheKeysIsNotAnUnknownKey(t *testing.T) {
	cause := errors.New("database is down")
	_, err := auth.NewVerifier(failingKeys{cause}, noon).Verify(received(t, signedPut(t)))
	requireCode(t, s3error.ServiceUnavailable, err)
	require.ErrorIs(t, err, cause)
}

func TestClocksMayDifferByFifteenMinutes(t *testing.T) {
	for skew, code := range map[time.Duration]s3error.Code{
		15 * time.Minute:   "",
		-15 * time.Minute:  "",
		901 * time.Second:  s3error.RequestTimeTooSkewed,
		-901 * time.Second: s3error.RequestTimeTooSkewed,
	} {
		_, err := verifierAt(noon().Add(skew)).Verify(received(t, signedPut(t)))
		requireCode(t, code, err)
	}
}

// signByHand signs a canonical request that a test spells out, for forms that no Go SDK sends.
func signByHand(r *http.Request, canonical string) {
	const scope = "20260314/" + region + "/s3/aws4_request"
	key := []byte("AWS4" + secretKey)
	for _, step := range append(strings.Split(scope, "/"), "AWS4-HMAC-SHA256\n20260314T120000Z\n"+scope+"\n"+hashOf(canonical)) {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(step))
		key = mac.Sum(nil)
	}
	lines := strings.Split(canonical, "\n")
	r.Header.Set("X-Amz-Content-Sha256", lines[len(lines)-1])
	r.Header.Set("Authorization",
		fmt.Sprintf("AWS4-HMAC-SHA256 Credential=%s/%s,SignedHeaders=%s,Signature=%x", accessKey, scope, lines[len(lines)-2], key))
}

func TestDateHeaderStandsInForAmzDate(t *testing.T) {
	for _, date := range []string{"Sat, 14 Mar 2026 12:00:00 GMT", "Sat, 14 Mar 2026 12:00:00 -0000", "20260314T120000Z"} {
		r := newRequest(t, http.MethodGet, "/", "")
		r.Header.Set("Date", date)
		signByHand(r, "GET\n/\n\ndate:"+date+"\nhost:127.0.0.1:8000\n\ndate;host\nUNSIGNED-PAYLOAD")
		require.Equal(t, accessKey, accept(t, r).Key.AccessKey)
	}
}

func TestHeadersThatTheServerConsumesMayBeSigned(t *testing.T) {
	r := newRequest(t, http.MethodPut, "/b/k", "hello")
	r.ContentLength = -1
	r.Header.Set("X-Amz-Date", "20260314T120000Z")
	signByHand(r, "PUT\n/b/k\n\nexpect:100-continue\nhost:127.0.0.1:8000\ntransfer-encoding:chunked\n"+
		"x-amz-date:20260314T120000Z\n\nexpect;host;transfer-encoding;x-amz-date\n"+hashOf("hello"))
	verified := accept(t, r)
	require.EqualValues(t, -1, verified.Size)
	requireBody(t, verified, "hello")
}

func BenchmarkVerify(b *testing.B) {
	r, verifier := received(b, signedPut(b)), verifierAt(noon())
	b.ReportAllocs()
	for b.Loop() {
		if _, err := verifier.Verify(r); err != nil {
			b.Fatal(err)
		}
	}
}
