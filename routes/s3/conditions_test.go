package s3_test

import (
	"net/http"
	"strconv"
	"strings"
	"sync"
	"testing"

	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"
)

func TestReadConditionsHoldInTheOrderOfHTTP(t *testing.T) {
	s := start(t)
	s.ok("PUT /photos/k", "x", "Cache-Control: max-age=5")
	same, other, past := etagOf("x"), etagOf("y"), "Sat, 1 Jan 2000 00:00:00 +0000"
	now := s.ok("HEAD /photos/k", "").header.Get("Last-Modified")
	for _, c := range []struct {
		status  int
		headers []string
	}{
		{200, []string{"If-Match: " + other + ", " + same}},
		{200, []string{"If-Match: *"}},
		{412, []string{"If-Match: " + other}},
		{304, []string{"If-None-Match: W/" + same}},
		{200, []string{"If-None-Match: " + other}},
		{304, []string{"If-Modified-Since: " + now}},
		{200, []string{"If-Modified-Since: " + past}},
		{200, []string{"If-Unmodified-Since: " + now}},
		{412, []string{"If-Unmodified-Since: " + past}},
		{200, []string{"If-Match: " + same, "If-Unmodified-Since: " + past}},
		{304, []string{"If-None-Match: " + same, "If-Modified-Since: " + past}},
		{200, []string{"If-None-Match: " + other, "If-Modified-Since: " + now}},
	} {
		got := s.do("GET /photos/k", "", c.headers...)
		require.Equal(t, c.status, got.status, c.headers)
		require.Equal(t, c.status, s.do("HEAD /photos/k", "", c.headers...).status, c.headers)
		if c.status == http.StatusNotModified {
			require.Equal(t, []string{same, "max-age=5"}, []string{got.header.Get("ETag"), got.header.Get("Cache-Control")})
		}

		copying := []string{"x-amz-copy-source: photos/k"}
		for _, header := range c.headers {
			copying = append(copying, "x-amz-copy-source-"+header)
		}
		want := map[int]int{200: 200, 304: 412, 412: 412}[c.status]
		require.Equal(t, want, s.do("PUT /photos/copy", "", copying...).status, copying)
	}
}

func TestEveryWriteHonoursItsConditions(t *testing.T) {
	s := start(t)
	s.setVersioning(bucket, types.BucketVersioningStatusEnabled)
	s.put("source", "new")
	for key, write := range map[string]func(condition string) answer{
		"put": func(condition string) answer { return s.do("PUT /photos/put", "new", condition) },
		"copy": func(condition string) answer {
			return s.do("PUT /photos/copy", "", "x-amz-copy-source: photos/source", condition)
		},
		"complete": func(condition string) answer {
			target := "/photos/complete?uploadId=" + s.begin("complete", "", "").id
			s.ok("PUT "+target+"&partNumber=1", "new")
			return s.do("POST "+target, "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>"+etagOf("new")+"</ETag></Part></CompleteMultipartUpload>", condition)
		},
	} {
		require.Equal(t, "NoSuchKey", write("If-Match: *").Code, key)
		require.Equal(t, "NoSuchKey", s.do("DELETE /photos/"+key, "", "If-Match: *").Code)
		s.put(key, "old")
		require.Equal(t, "PreconditionFailed", write("If-None-Match: *").Code, key)
		require.Equal(t, "PreconditionFailed", write("If-Match: "+etagOf("other")).Code, key)
		require.Equal(t, "old", s.get(key))
		require.Equal(t, http.StatusOK, write("If-Match: "+etagOf("old")).status, key)
		require.Equal(t, "new", s.get(key))

		require.Equal(t, "PreconditionFailed", s.do("DELETE /photos/"+key, "", "If-Match: "+etagOf("old")).Code)
		s.ok("DELETE /photos/"+key, "", "If-Match: *")
		require.Equal(t, http.StatusOK, write("If-None-Match: *").status, key)
	}
}

func TestOneOfManyCreatorsWins(t *testing.T) {
	s := start(t)
	results := make([]error, 16)
	var writers sync.WaitGroup
	for i := range results {
		writers.Go(func() {
			_, results[i] = s.sdk.PutObject(s.ctx, &sdk.PutObjectInput{Bucket: new(bucket), Key: new("lock"), IfNoneMatch: new("*"), Body: strings.NewReader(strconv.Itoa(i))})
		})
	}
	writers.Wait()
	var winners []string
	for i, err := range results {
		if err == nil {
			winners = append(winners, strconv.Itoa(i))
		} else {
			requireCode(t, "PreconditionFailed", err)
		}
	}
	require.Equal(t, []string{s.get("lock")}, winners)
}
