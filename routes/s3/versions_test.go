package s3_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"
)

const versionHeader = "x-amz-version-id"

func TestNullVersionIsReplacedWhileVersioningIsNotEnabled(t *testing.T) {
	s := start(t)
	status := func() types.BucketVersioningStatus {
		out, err := s.sdk.GetBucketVersioning(s.ctx, &sdk.GetBucketVersioningInput{Bucket: new(bucket)})
		require.NoError(t, err)
		return out.Status
	}
	require.Empty(t, status())
	require.Empty(t, s.put("k", "off"))
	require.Empty(t, s.ok("GET /photos/k", "").header.Get(versionHeader))

	s.setVersioning(bucket, types.BucketVersioningStatusEnabled)
	require.Equal(t, "null", s.ok("GET /photos/k", "").header.Get(versionHeader))
	kept := s.put("k", "enabled")
	require.Equal(t, "off", s.ok("GET /photos/k?versionId=null", "").body)

	s.setVersioning(bucket, types.BucketVersioningStatusSuspended)
	require.Equal(t, types.BucketVersioningStatusSuspended, status())
	require.Empty(t, s.put("k", "suspended"))
	require.Equal(t, "suspended", s.ok("GET /photos/k?versionId=null", "").body)
	require.Equal(t, "null", s.ok("DELETE /photos/k", "").header.Get(versionHeader))
	s.ok("DELETE /photos/k?versionId=null", "")
	got := s.ok("GET /photos/k", "")
	require.Equal(t, []string{"enabled", kept}, []string{got.body, got.header.Get(versionHeader)})
}

func TestDeleteMarkerShowsInRefusals(t *testing.T) {
	s := start(t)
	s.setVersioning(bucket, types.BucketVersioningStatusEnabled)
	s.put("k", "x")
	marker := s.ok("DELETE /photos/k", "").header.Get(versionHeader)
	for line, status := range map[string]int{
		"GET /photos/k": 404, "HEAD /photos/k": 404, "GET /photos/k?tagging": 404, "DELETE /photos/k?tagging": 404,
		"GET /photos/k?versionId=" + marker: 405, "HEAD /photos/k?versionId=" + marker: 405,
	} {
		got := s.do(line, "")
		require.Equal(t, status, got.status, line)
		require.Equal(t, []string{"true", marker}, []string{got.header.Get("x-amz-delete-marker"), got.header.Get(versionHeader)}, line)
		require.Equal(t, status == http.StatusMethodNotAllowed, got.header.Get("Last-Modified") != "", line)
	}
	require.Empty(t, s.do("GET /photos/none", "").header.Get("x-amz-delete-marker"))

	require.Equal(t, "true", s.ok("DELETE /photos/k?versionId="+marker, "").header.Get("x-amz-delete-marker"))
	require.Equal(t, "x", s.get("k"))
	require.Equal(t, "NoSuchVersion", s.do("GET /photos/k?versionId="+marker, "").Code)
	require.Equal(t, marker, s.ok("DELETE /photos/k?versionId="+marker, "").header.Get(versionHeader))
}

func TestUnclearVersionIDDeletesNothing(t *testing.T) {
	s := start(t)
	s.put("k", "x")
	for _, query := range []string{"versionId=", "versionId=nonsense", "versionId=null&versionId=null"} {
		require.Equal(t, "InvalidArgument", s.do("DELETE /photos/k?"+query, "").Code, query)
	}
	require.Equal(t, "NoSuchUpload", s.do("DELETE /photos/k?uploadId=", "").Code)
	require.Equal(t, "x", s.get("k"))
}

func TestBatchDeleteReportsEachItem(t *testing.T) {
	s := start(t)
	s.setVersioning(bucket, types.BucketVersioningStatusEnabled)
	old := s.put("a", "old")
	s.put("a", "new")
	s.put(" b\r", "x")
	s.put("c", "x")
	input := &sdk.DeleteObjectsInput{Bucket: new(bucket), Delete: &types.Delete{Objects: []types.ObjectIdentifier{
		{Key: new("a"), VersionId: &old}, {Key: new(" b\r")}, {Key: new("c"), ETag: new(etagOf("y"))}, {Key: new("d"), VersionId: new("bad")},
	}}}
	out, err := s.sdk.DeleteObjects(s.ctx, input)
	require.NoError(t, err)
	marker := s.do("HEAD /photos/%20b%0D", "").header.Get(versionHeader)
	require.Equal(t, []types.DeletedObject{{Key: new("a"), VersionId: &old}, {Key: new(" b\r"), DeleteMarker: new(true), DeleteMarkerVersionId: &marker}}, out.Deleted)
	require.Len(t, out.Errors, 2)
	require.Equal(t, []string{"PreconditionFailed", "InvalidArgument"}, []string{aws.ToString(out.Errors[0].Code), aws.ToString(out.Errors[1].Code)})
	require.Equal(t, "newx", s.get("a")+s.get("c"))
	require.Equal(t, "NoSuchVersion", s.do("GET /photos/a?versionId="+old, "").Code)

	input.Delete.Quiet = new(true)
	out, err = s.sdk.DeleteObjects(s.ctx, input)
	require.NoError(t, err)
	require.Empty(t, out.Deleted)
	require.Len(t, out.Errors, 2)
}

func TestDoubtfulBatchDeletesNothing(t *testing.T) {
	s := start(t)
	s.put("k", "x")
	const item = "<Object><Key>k</Key></Object>"
	good := "<Delete>" + item + "</Delete>"
	require.Equal(t, "InvalidRequest", s.do("POST /photos?delete", good).Code)
	require.Equal(t, "BadDigest", s.do("POST /photos?delete", good, contentMD5("other")).Code)
	require.Equal(t, "BadDigest", s.do("POST /photos?delete", good, "x-amz-checksum-crc32: y/Q5Jg==").Code)
	for body, code := range map[string]string{
		"<Delete/>": "MalformedXML", "<Delete>" + item: "MalformedXML", "<Delete>" + item + "<Loud/></Delete>": "MalformedXML",
		"<Delete>" + strings.Repeat(item, 1001) + "</Delete>":          "MalformedXML",
		"<Delete><Object><Key>k</Key><Size>7</Size></Object></Delete>": "NotImplemented",
		"<Delete><Object><Key>k<b>/other</b></Key></Object></Delete>":  "MalformedXML",
		"<Delete><Object><Key>a</Key><Key>k</Key></Object></Delete>":   "MalformedXML",
		"<Delete><Object><Key>k</Key><VersionID/></Object></Delete>":   "NotImplemented",
		"<Delete>" + item + strings.Repeat(" ", 8<<20) + "</Delete>":   "MaxMessageLengthExceeded",
	} {
		require.Equal(t, code, s.do("POST /photos?delete", body, contentMD5(body)).Code, body[:min(len(body), 80)])
	}
	require.Equal(t, "x", s.get("k"))
	s.ok("POST /photos?delete", good, contentMD5(good))
	require.Equal(t, "NoSuchKey", s.do("GET /photos/k", "").Code)
}
