package s3_test

import (
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"
)

func TestBytesComeBackAtEverySize(t *testing.T) {
	for name, with := range map[string]setup{"HTTP/1.1": {idle: patience}, "HTTP/2": {idle: patience, secure: true}} {
		t.Run(name, func(t *testing.T) {
			s := startWith(t, with)
			for _, size := range []int{0, 1, 64 << 10, 64<<10 + 1, 256 << 10, 600_001} {
				body := noise(size)
				s.put("k", body)
				requireSame(t, body, s.get("k"))
				require.Equal(t, etagOf(body), s.ok("HEAD /photos/k", "").header.Get("ETag"))
			}
		})
	}
}

func TestKeysAreNotPaths(t *testing.T) {
	s := start(t)
	keys := []string{"a//b", "a/b", "/a", "d/", "a+b %2F", "a/../b", ".", "..", "a?b#c", "é\u0301 ☃", "tab\tcr\rlf\n", " <&> ", `a\b`, strings.Repeat("k", 1024)}
	for _, key := range keys {
		s.put(key, "body of "+key)
	}
	for _, key := range keys {
		require.Equal(t, "body of "+key, s.get(key))
	}
	listed, err := s.sdk.ListObjectsV2(s.ctx, &sdk.ListObjectsV2Input{Bucket: new(bucket)})
	require.NoError(t, err)
	var got []string
	for _, object := range listed.Contents {
		got = append(got, *object.Key)
	}
	require.Equal(t, slices.Sorted(slices.Values(keys)), got)

	require.Equal(t, "KeyTooLongError", s.do("PUT /photos/"+strings.Repeat("k", 1025), "").Code)
	require.Equal(t, "InvalidURI", s.do("PUT /photos/%FF", "").Code)
}

func TestHeadersAndMetadataComeBackAsSent(t *testing.T) {
	s := start(t)
	sent := []string{
		"Content-Type: text/x-odd; a=b", "Content-Encoding: deflate, gzip", "Content-Language: fr", "Cache-Control: max-age=1",
		`Content-Disposition: attachment; filename="é.txt"`, "Expires: never",
		"x-amz-meta-city: Zürich ☃", "x-amz-meta-word: =?UTF-8?B?w6k=?=", "x-amz-meta-empty: ", "x-amz-meta-a_b.c: 1",
	}
	s.ok("PUT /photos/k", "x", append(sent, "X-Amz-Meta-Twice: 1", "X-Amz-Meta-Twice: 2")...)

	wire := s.dial()
	wire.sendHead(s.request(accessKey, "HEAD", "/photos/k", ""))
	lines := wire.rawHead()
	for _, header := range append(sent, "x-amz-meta-twice: 1,2", "ETag: "+etagOf("x"), "Content-Length: 1") {
		require.Contains(t, lines, header)
	}
}

func TestContentTypeIsNeverGuessed(t *testing.T) {
	s := start(t)
	s.ok("PUT /photos/page.html", "<html><script>")
	require.Equal(t, "binary/octet-stream", s.ok("GET /photos/page.html", "").header.Get("Content-Type"))
}

func TestOversizeOrGarbledAttributesAreRefused(t *testing.T) {
	s := start(t)
	s.ok("PUT /photos/k", "", "x-amz-meta-a: "+strings.Repeat("v", 2047))
	require.Equal(t, "MetadataTooLarge", s.do("PUT /photos/k", "", "x-amz-meta-a: "+strings.Repeat("v", 2048)).Code)
	require.Equal(t, "InvalidArgument", s.do("PUT /photos/k", "", "x-amz-meta-a: \xe9").Code)
	require.Equal(t, "InvalidArgument", s.do("PUT /photos/k?x-amz-meta-a=1%0D%0AInjected:%201", "").Code)
	require.Equal(t, "InvalidArgument", s.do("PUT /photos/k?x-amz-meta-a%20b=1", "").Code)
	require.Equal(t, "InvalidArgument", s.do("PUT /photos/k?x-amz-meta-a=1", "", "x-amz-meta-a: 2").Code)
	require.Equal(t, "InvalidArgument", s.do("GET /photos/k?response-content-type=a%0Ab", "").Code)
}

func TestFramingIsNotStoredAsTheEncoding(t *testing.T) {
	s := startWith(t, setup{secure: true})
	for sent, want := range map[string][]string{"gzip": {"gzip"}, "": nil} {
		_, err := s.sdk.PutObject(s.ctx, &sdk.PutObjectInput{Bucket: new(bucket), Key: new("k"), ContentEncoding: &sent, Body: strings.NewReader("x")})
		require.NoError(t, err)
		require.Equal(t, want, s.ok("HEAD /photos/k", "").header["Content-Encoding"])
	}
	s.ok("PUT /photos/k", "x", "Content-Encoding: aws-chunked, gzip")
	require.Equal(t, "gzip", s.ok("HEAD /photos/k", "").header.Get("Content-Encoding"))
}

func TestPresignedURLsCarryHeadersInTheQuery(t *testing.T) {
	s := start(t)
	presigner := sdk.NewPresignClient(s.sdk)
	put, err := presigner.PresignPutObject(s.ctx, &sdk.PutObjectInput{Bucket: new(bucket), Key: new("a b"), Metadata: map[string]string{"by": "me"}})
	require.NoError(t, err)
	r, err := http.NewRequestWithContext(s.ctx, put.Method, put.URL, strings.NewReader("x"))
	require.NoError(t, err)
	r.Header = put.SignedHeader
	require.Equal(t, http.StatusOK, s.send(r).status)

	get, err := presigner.PresignGetObject(s.ctx, &sdk.GetObjectInput{
		Bucket: new(bucket), Key: new("a b"), ResponseContentType: new("text/a"), ResponseContentDisposition: new("attachment; filename=b"),
		ResponseCacheControl: new("no-store"), ResponseContentLanguage: new("de"), ResponseContentEncoding: new("br"), ResponseExpires: new(time.Unix(0, 0)),
	})
	require.NoError(t, err)
	r, err = http.NewRequestWithContext(s.ctx, get.Method, get.URL, nil)
	require.NoError(t, err)
	r.Header = get.SignedHeader
	got := s.send(r)
	require.Equal(t, "x", got.body)
	for name, want := range map[string]string{
		"x-amz-meta-by": "me", "Content-Type": "text/a", "Content-Disposition": "attachment; filename=b", "Cache-Control": "no-store",
		"Content-Language": "de", "Content-Encoding": "br", "Expires": "Thu, 01 Jan 1970 00:00:00 GMT",
	} {
		require.Equal(t, want, got.header.Get(name), name)
	}

	s.ok("PUT /photos/k?X-AMZ-META-Up=1&x-amz-tagging=a%3Db", "")
	head := s.ok("HEAD /photos/k", "").header
	require.Equal(t, []string{"1", "1"}, []string{head.Get("x-amz-meta-up"), head.Get("x-amz-tagging-count")})
}

func TestRangesSelectAsOnAWS(t *testing.T) {
	s := start(t)
	s.put("k", "0123456789")
	for header, want := range map[string]struct {
		status     int
		body, span string
	}{
		"bytes=2-4":                       {206, "234", "bytes 2-4/10"},
		"bytes=7-":                        {206, "789", "bytes 7-9/10"},
		"bytes=-3":                        {206, "789", "bytes 7-9/10"},
		"bytes=-30":                       {206, "0123456789", "bytes 0-9/10"},
		"bytes=9-99999999999999999999999": {206, "9", "bytes 9-9/10"},
		"bytes=10-":                       {416, "", "bytes */10"},
		"bytes=-0":                        {416, "", "bytes */10"},
		"bytes=4-2":                       {200, "0123456789", ""},
		"bytes=0-1,4-5":                   {200, "0123456789", ""},
		"bytes=-":                         {200, "0123456789", ""},
		"lines=1-2":                       {200, "0123456789", ""},
	} {
		got := s.do("GET /photos/k", "", "Range: "+header)
		require.Equal(t, want.status, got.status, header)
		require.Equal(t, want.span, got.header.Get("Content-Range"), header)
		if want.status == http.StatusRequestedRangeNotSatisfiable {
			require.Equal(t, "InvalidRange", got.Code)
		} else {
			require.Equal(t, want.body, got.body, header)
		}
		require.Equal(t, want.status, s.do("HEAD /photos/k", "", "Range: "+header).status, header)
	}

	s.put("empty", "")
	require.Equal(t, "InvalidRange", s.do("GET /photos/empty", "", "Range: bytes=0-").Code)
	require.Equal(t, http.StatusOK, s.do("GET /photos/empty", "", "Range: bytes=-1").status)
}

func TestRangeCarriesNoChecksumOfTheWhole(t *testing.T) {
	s := start(t)
	body := noise(600_000)
	s.put("k", body)
	out, err := s.sdk.GetObject(s.ctx, &sdk.GetObjectInput{Bucket: new(bucket), Key: new("k"), Range: new("bytes=262000-530000"), ChecksumMode: types.ChecksumModeEnabled})
	require.NoError(t, err)
	defer out.Body.Close()
	got, err := io.ReadAll(out.Body)
	require.NoError(t, err)
	requireSame(t, body[262000:530001], string(got))
	require.Nil(t, out.ChecksumCRC32)
}

func TestIfRangeNeverMixesTwoVersions(t *testing.T) {
	s := start(t)
	s.put("k", "abc")
	modified := s.ok("HEAD /photos/k", "").header.Get("Last-Modified")
	for validator, want := range map[string]string{
		etagOf("abc"): "c", modified: "c", etagOf("old"): "abc", "W/" + etagOf("abc"): "abc", "Sat, 01 Jan 2000 00:00:00 GMT": "abc",
	} {
		require.Equal(t, want, s.ok("GET /photos/k", "", "Range: bytes=2-", "If-Range: "+validator).body, validator)
	}
}

func TestTagsAreSetByHeaderOrDocument(t *testing.T) {
	s := start(t)
	tags := func() []types.Tag {
		out, err := s.sdk.GetObjectTagging(s.ctx, &sdk.GetObjectTaggingInput{Bucket: new(bucket), Key: new("k")})
		require.NoError(t, err)
		return out.TagSet
	}
	s.ok("PUT /photos/k", "x", "x-amz-tagging: b=1+2%2B%C3%A9&a")
	require.Equal(t, []types.Tag{{Key: new("a"), Value: new("")}, {Key: new("b"), Value: new("1 2+é")}}, tags())
	require.Equal(t, "2", s.ok("GET /photos/k", "").header.Get("x-amz-tagging-count"))

	edited := []types.Tag{{Key: new("<c>"), Value: new("&")}}
	_, err := s.sdk.PutObjectTagging(s.ctx, &sdk.PutObjectTaggingInput{Bucket: new(bucket), Key: new("k"), Tagging: &types.Tagging{TagSet: edited}})
	require.NoError(t, err)
	for _, header := range []string{"a=1&a=2", "=1", "a=%01", "a=" + strings.Repeat("v", 257), "a&b&c&d&e&f&g&h&i&j&k"} {
		require.Equal(t, "InvalidTag", s.do("PUT /photos/k", "y", "x-amz-tagging: "+header).Code, header)
	}
	for _, body := range []string{"", "<Tagging/>", "<Tagging><TagSet><Tag><Name>a</Name></Tag></TagSet></Tagging>"} {
		require.Equal(t, "MalformedXML", s.do("PUT /photos/k?tagging", body).Code, body)
	}
	require.Equal(t, edited, tags())

	require.Equal(t, http.StatusNoContent, s.do("DELETE /photos/k?tagging", "").status)
	require.Empty(t, tags())
	require.Equal(t, "x", s.get("k"))
}
