package s3_test

import (
	"net/url"
	"strings"
	"testing"

	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"
)

func TestDirectivesChooseWhatACopyKeeps(t *testing.T) {
	s := start(t)
	s.ok("PUT /photos/source", "x", "Content-Type: text/old", "x-amz-meta-m: old", "x-amz-tagging: a=1")
	for _, c := range []struct{ metadata, tagging, want string }{
		{"COPY", "COPY", "text/old old 1"},
		{"REPLACE", "COPY", "text/new new 1"},
		{"COPY", "REPLACE", "text/old old 2"},
	} {
		s.ok("PUT /photos/copy", "", "x-amz-copy-source: /photos/source", "Content-Type: text/new", "x-amz-meta-m: new", "x-amz-tagging: a=1&b=2",
			"x-amz-metadata-directive: "+c.metadata, "x-amz-tagging-directive: "+c.tagging)
		got := s.ok("GET /photos/copy", "")
		require.Equal(t, "x", got.body)
		require.Equal(t, c.want, got.header.Get("Content-Type")+" "+got.header.Get("x-amz-meta-m")+" "+got.header.Get("x-amz-tagging-count"))
	}
	require.Equal(t, "InvalidRequest", s.do("PUT /photos/source", "", "x-amz-copy-source: photos/source").Code)
	s.ok("PUT /photos/source", "", "x-amz-copy-source: photos/source", "x-amz-metadata-directive: REPLACE")
	require.Equal(t, "x", s.get("source"))
}

func TestCopyReadsTheNamedVersion(t *testing.T) {
	s := start(t)
	s.setVersioning(bucket, types.BucketVersioningStatusEnabled)
	const key = "a+b %2F?versionId=1/é"
	old := s.put(key, "123456789")
	marker, err := s.sdk.DeleteObject(s.ctx, &sdk.DeleteObjectInput{Bucket: new(bucket), Key: new(key)})
	require.NoError(t, err)
	source := "photos/" + url.PathEscape(key)

	out, err := s.sdk.CopyObject(s.ctx, &sdk.CopyObjectInput{Bucket: new(bucket), Key: new("copy"), CopySource: new(source + "?versionId=" + old), ChecksumAlgorithm: "CRC32C"})
	require.NoError(t, err)
	require.Equal(t, []string{old, etagOf("123456789"), "4waSgw=="}, []string{*out.CopySourceVersionId, *out.CopyObjectResult.ETag, *out.CopyObjectResult.ChecksumCRC32C})
	require.Equal(t, "123456789", s.ok("GET /photos/copy?versionId="+*out.VersionId, "").body)

	for header, code := range map[string]string{
		source: "NoSuchKey", source + "?versionId=" + *marker.VersionId: "InvalidRequest", source + "?versionId=": "InvalidArgument",
		"absent/k": "NoSuchBucket", "photos": "InvalidArgument", "photos/%zz": "InvalidArgument", "": "InvalidArgument",
	} {
		require.Equal(t, code, s.do("PUT /photos/copy", "", "x-amz-copy-source: "+header).Code, header)
	}
}

func TestCopyOutlivesItsSourceInAnyPool(t *testing.T) {
	s := start(t)
	s.ok("PUT /pinned", "<CreateBucketConfiguration><LocationConstraint>local</LocationConstraint></CreateBucketConfiguration>")
	body := noise(100_000)
	s.put("source", body)
	for _, target := range []string{"/photos/copy", "/pinned/copy"} {
		s.ok("PUT "+target, "", "x-amz-copy-source: photos/source")
	}
	s.ok("DELETE /photos/source", "")
	requireSame(t, body, s.get("copy"))
	requireSame(t, body, s.ok("GET /pinned/copy", "").body)
}

func TestHeadersOfAHeadMayBeSentBackWithAWrite(t *testing.T) {
	s := start(t)
	s.furnish("own")
	var headers []string
	head := s.ok("HEAD /own/k", "").header
	for name := range head {
		if strings.HasPrefix(name, "X-Amz-") {
			headers = append(headers, name+": "+head.Get(name))
		}
	}
	require.Contains(t, headers, "X-Amz-Replication-Status: PENDING")
	s.ok("POST /photos/parts?uploads", "", append(headers, "x-amz-metadata-directive: COPY")...)
	s.ok("PUT /photos/put", "old", headers...)
	s.ok("PUT /photos/copy", "", append(headers, "x-amz-copy-source: own/k", "x-amz-metadata-directive: REPLACE")...)
	for _, key := range []string{"put", "copy"} {
		got := s.ok("GET /photos/"+key, "")
		require.Equal(t, "old", got.body)
		require.Empty(t, got.header.Get("x-amz-replication-status"))
		require.Empty(t, got.header.Get("x-amz-meta-east-replication-status"))
	}
}
