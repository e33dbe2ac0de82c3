package auth_test

import (
	"crypto/hmac"
	"crypto/sha1"
	"encoding/base64"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7/pkg/signer"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/s3error"
)

// signV2 has minio-go sign a request, at noon.
func signV2(r *http.Request) *http.Request {
	r.Header.Set("Date", noon().Format(http.TimeFormat))
	return signer.SignV2(*r, accessKey, secretKey, false)
}

func signatureV2(text string) string {
	mac := hmac.New(sha1.New, []byte(secretKey))
	mac.Write([]byte(text))
	return base64.StdEncoding.EncodeToString(mac.Sum(nil))
}

// presignV2 returns the parameters that sign a text until noon, which {t} stands for.
func presignV2(text string) string {
	expires := strconv.FormatInt(noon().Unix(), 10)
	return url.Values{"AWSAccessKeyId": {accessKey}, "Expires": {expires}, "Signature": {signatureV2(strings.Replace(text, "{t}", expires, 1))}}.Encode()
}

func verifyS3(t testing.TB, r *http.Request, hostBucket string, code s3error.Code) *auth.Verified {
	t.Helper()
	verified, err := verifierAt(noon()).VerifyS3(received(t, r), hostBucket)
	requireCode(t, code, err)
	return verified
}

func signedPutV2(t testing.TB) *http.Request {
	r := newRequest(t, http.MethodPut, "/b/a%20k?partNumber=1&uploadId=u", "hello")
	r.Header.Set("Content-Type", "text/plain")
	r.Header.Set("X-Amz-Meta-A", "1")
	r.Header.Set("X-Amz-Meta-B", "2")
	return signV2(r)
}

func TestVersion2RequestGivesItsKeyQueryAndBody(t *testing.T) {
	verified := verifyS3(t, signedPutV2(t), "", "")
	require.Equal(t, keys()[0], verified.Key)
	require.Equal(t, url.Values{"partNumber": {"1"}, "uploadId": {"u"}}, verified.Query)
	requireBody(t, verified, "hello")

	r := newRequest(t, http.MethodPut, "/b/k", "hello")
	r.Header.Set("X-Amz-Content-Sha256", hashOf("other"))
	requireBadBody(t, verifyS3(t, signV2(r), "", ""), s3error.XAmzContentSHA256Mismatch)
	r = newRequest(t, http.MethodPut, "/b/k", "hello")
	r.Header.Set("X-Amz-Content-Sha256", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD")
	verifyS3(t, signV2(r), "", s3error.InvalidRequest)
}

func TestChangeToAVersion2RequestIsRefused(t *testing.T) {
	set := func(name, value string) func(*http.Request) {
		return func(r *http.Request) { r.Header.Set(name, value) }
	}
	add := func(parameter string) func(*http.Request) {
		return func(r *http.Request) { r.URL.RawQuery += "&" + parameter }
	}
	const mismatch = s3error.SignatureDoesNotMatch
	for name, c := range map[string]struct {
		change func(*http.Request)
		code   s3error.Code
	}{
		"method":             {func(r *http.Request) { r.Method = http.MethodDelete }, mismatch},
		"key":                {func(r *http.Request) { r.URL.Path += "/" }, mismatch},
		"lost subresource":   {func(r *http.Request) { r.URL.RawQuery = "uploadId=u" }, mismatch},
		"added subresource":  {add("tagging"), mismatch},
		"second value":       {add("uploadId=v"), s3error.InvalidArgument},
		"unsigned parameter": {add("attributes"), s3error.AccessDenied},
		"header in query":    {add("X-Amz-Copy-Source=b/other"), mismatch},
		"header overridden":  {add("x-amz-meta-a=3"), s3error.InvalidArgument},
		"added header":       {set("X-Amz-Copy-Source", "b/other"), mismatch},
		"content type":       {set("Content-Type", "text/html"), mismatch},
		"date":               {set("Date", noon().Add(time.Second).Format(http.TimeFormat)), mismatch},
		"old date":           {set("Date", noon().Add(-16*time.Minute).Format(http.TimeFormat)), s3error.RequestTimeTooSkewed},
		"no date":            {set("X-Amz-Date", ""), s3error.AccessDenied},
		"session token":      {set("X-Amz-Security-Token", secretKey), s3error.InvalidToken},
		"no signature":       {set("Authorization", "AWS "+secretKey), s3error.InvalidArgument},
		"empty signature":    {set("Authorization", "AWS "+accessKey+":"), mismatch},
		"key without secret": {func(r *http.Request) { editAuthorization(r, accessKey, "blank") }, s3error.InvalidAccessKeyID},
		"signed twice":       {add("AWSAccessKeyId=" + accessKey), s3error.InvalidArgument},
		"two headers as one": {func(r *http.Request) {
			r.Header.Del("X-Amz-Meta-A")
			r.Header.Del("X-Amz-Meta-B")
			r.URL.RawQuery += "&x-amz-meta-a=1%0Ax-amz-meta-b:2"
		}, s3error.InvalidArgument},
		"two parameters as one": {func(r *http.Request) { r.URL.RawQuery = "partNumber=1%26uploadId%3Du" }, s3error.AccessDenied},
	} {
		t.Run(name, func(t *testing.T) {
			r := signedPutV2(t)
			c.change(r)
			require.Nil(t, verifyS3(t, r, "", c.code))
		})
	}
}

func TestVersion2TakesTheSpellingsOfItsSigners(t *testing.T) {
	for _, c := range []struct{ target, hostBucket, signed string }{
		{"/b/a%7eb?", "", "/b/a%7eb"},
		{"/b/a%7Eb+c?", "", "/b/a~b%2Bc"},
		{"/k?", "b", "/b/k"},
		{"/b?list-type=2&prefix=a&", "", "/b/"},
		{"/b?versions=&", "", "/b?versions"},
		{"/b/k?response-content-disposition=Q%26A&", "", "/b/k?response-content-disposition=Q&A"},
		{"/b/k?x-amz-checksum-mode=ENABLED&", "", "x-amz-checksum-mode:ENABLED\n/b/k"},
	} {
		r := newRequest(t, http.MethodGet, c.target+presignV2("GET\n\n\n{t}\n"+c.signed), "")
		verifyS3(t, r, c.hostBucket, "")
		verifyS3(t, r, "other", s3error.SignatureDoesNotMatch)
	}

	// s3cmd dates a request by x-amz-date, which leaves the line of Date empty.
	r, date := newRequest(t, http.MethodGet, "/", ""), noon().Format(time.RFC1123Z)
	r.Header.Set("X-Amz-Date", date)
	r.Header.Set("Authorization", "AWS "+accessKey+":"+signatureV2("GET\n\n\n\nx-amz-date:"+date+"\n/"))
	verifyS3(t, r, "", "")
}

func TestVersion2URLEndsWhenItSays(t *testing.T) {
	r := received(t, newRequest(t, http.MethodGet, "/b/k?"+presignV2("GET\n\n\n{t}\n/b/k"), ""))
	require.Empty(t, verifyS3(t, r, "", "").Query)
	late := verifierAt(noon().Add(time.Second))
	_, err := late.VerifyS3(r, "")
	require.ErrorContains(t, err, "expired")

	r.URL.RawQuery = strings.Replace(r.URL.RawQuery, "Expires=", "Expires=9", 1)
	_, err = late.VerifyS3(r, "")
	requireCode(t, s3error.SignatureDoesNotMatch, err)
}

// FuzzVersion2URL holds that whoever has a URL for one version can make no other request of it.
func FuzzVersion2URL(f *testing.F) {
	proof := presignV2("GET\n\n\n{t}\nx-amz-a:1\nx-amz-b:2\n/b/k?response-content-type=t&versionId=v")
	const rest = "x-amz-a=1&x-amz-b=2&"
	f.Add("GET", "/b/k?response-content-type=t&versionId=v&"+rest+proof, "", "")
	f.Add("GET", "/k?versionId=v&response-content-type=t&prefix=p&"+rest+proof, "b", "")
	f.Add("GET", "/b/k?response-content-type=t%26versionId=v&"+rest+proof, "", "")
	f.Add("GET", "/b/k%3Fresponse-content-type=t&versionId=v?"+rest+proof, "", "")
	f.Add("GET", "/b/k?response-content-type=t&versionId=v&x-amz-a=1%0Ax-amz-b:2&"+proof, "", "")
	f.Add("PUT", "/b/k?acl", "", "AWS "+accessKey+":AAAA")
	f.Fuzz(func(t *testing.T, method, target, hostBucket, authorization string) {
		u, err := url.ParseRequestURI(target)
		if err != nil {
			return
		}
		r := &http.Request{Method: method, URL: u, Header: http.Header{"Date": {noon().Format(http.TimeFormat)}}, Body: http.NoBody}
		if authorization != "" {
			r.Header.Set("Authorization", authorization)
		}
		verified, err := verifierAt(noon()).VerifyS3(r, hostBucket)
		if err != nil {
			require.NotEqual(t, s3error.InternalError, s3error.CodeOf(err), err)
			return
		}
		path := u.Path
		if hostBucket != "" {
			path = "/" + hostBucket + path
		}
		require.Equal(t, "GET /b/k", method+" "+path)
		require.Equal(t, [][]string{{"t"}, {"v"}}, [][]string{verified.Query["response-content-type"], verified.Query["versionId"]})
		amz := map[string]string{}
		for name := range verified.Query {
			if lower := strings.ToLower(name); strings.HasPrefix(lower, "x-amz-") {
				amz[lower] = strings.Trim(verified.Query.Get(name), " \t")
			}
		}
		require.Equal(t, map[string]string{"x-amz-a": "1", "x-amz-b": "2"}, amz)
	})
}
