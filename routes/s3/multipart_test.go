package s3_test

import (
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"
)

type upload struct {
	*server
	key, id   string
	algorithm types.ChecksumAlgorithm
}

func (s *server) begin(key string, algorithm types.ChecksumAlgorithm, kind types.ChecksumType) upload {
	s.t.Helper()
	out, err := s.sdk.CreateMultipartUpload(s.ctx, &sdk.CreateMultipartUploadInput{
		Bucket: new(bucket), Key: &key, ChecksumAlgorithm: algorithm, ChecksumType: kind, ContentType: new("text/parts"), Tagging: new("a=1"),
	})
	require.NoError(s.t, err)
	return upload{server: s, key: key, id: *out.UploadId, algorithm: algorithm}
}

func (u upload) part(number int32, body string) types.CompletedPart {
	u.t.Helper()
	out, err := u.sdk.UploadPart(u.ctx, &sdk.UploadPartInput{
		Bucket: new(bucket), Key: &u.key, UploadId: &u.id, PartNumber: &number, ChecksumAlgorithm: u.algorithm, Body: strings.NewReader(body),
	})
	require.NoError(u.t, err)
	return types.CompletedPart{PartNumber: &number, ETag: out.ETag, ChecksumCRC32: out.ChecksumCRC32, ChecksumSHA256: out.ChecksumSHA256}
}

func (u upload) complete(input sdk.CompleteMultipartUploadInput, parts ...types.CompletedPart) (*sdk.CompleteMultipartUploadOutput, error) {
	input.Bucket, input.Key, input.UploadId = new(bucket), &u.key, &u.id
	input.MultipartUpload = &types.CompletedMultipartUpload{Parts: parts}
	return u.sdk.CompleteMultipartUpload(u.ctx, &input)
}

func crcOf(body string) string {
	return base64.StdEncoding.EncodeToString(binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE([]byte(body))))
}

func TestChosenPartsMakeTheObject(t *testing.T) {
	s := start(t)
	s.setVersioning(bucket, types.BucketVersioningStatusEnabled)
	u := s.begin("k", "SHA256", "")
	first := noise(minPart)
	u.part(7, "replaced")
	u.part(5, "left out")
	parts := []types.CompletedPart{u.part(2, first), u.part(7, "tail")}
	out, err := u.complete(sdk.CompleteMultipartUploadInput{}, parts...)
	require.NoError(t, err)

	md5s := [][16]byte{md5.Sum([]byte(first)), md5.Sum([]byte("tail"))}
	shas := [][32]byte{sha256.Sum256([]byte(first)), sha256.Sum256([]byte("tail"))}
	composite := sha256.Sum256(slices.Concat(shas[0][:], shas[1][:]))
	require.Equal(t, fmt.Sprintf(`"%x-2"`, md5.Sum(slices.Concat(md5s[0][:], md5s[1][:]))), *out.ETag)
	require.Equal(t, base64.StdEncoding.EncodeToString(composite[:])+"-2", *out.ChecksumSHA256)
	requireSame(t, first+"tail", s.get("k"))
	require.Equal(t, first[minPart-2:]+"ta", s.ok("GET /photos/k", "", "Range: bytes=5242878-5242881").body)

	t.Run("a part is read by its place", func(t *testing.T) {
		got := s.ok("GET /photos/k?partNumber=2", "", "x-amz-checksum-mode: ENABLED")
		require.Equal(t, http.StatusPartialContent, got.status)
		require.Equal(t, "tail", got.body)
		for name, want := range map[string]string{
			"x-amz-mp-parts-count": "2", "Content-Range": "bytes 5242880-5242883/5242884", "x-amz-checksum-sha256": *parts[1].ChecksumSHA256,
			"Content-Type": "text/parts", "x-amz-tagging-count": "1",
		} {
			require.Equal(t, want, got.header.Get(name), name)
		}
		require.Equal(t, "InvalidPartNumber", s.do("GET /photos/k?partNumber=3", "").Code)
		require.Equal(t, "InvalidArgument", s.do("GET /photos/k?partNumber=0", "").Code)
		require.Equal(t, "InvalidRequest", s.do("GET /photos/k?partNumber=1", "", "Range: bytes=0-1").Code)
	})
	t.Run("attributes page through the parts", func(t *testing.T) {
		input := &sdk.GetObjectAttributesInput{Bucket: new(bucket), Key: new("k"), MaxParts: new(int32(1)), ObjectAttributes: types.ObjectAttributes("").Values()}
		got, err := s.sdk.GetObjectAttributes(s.ctx, input)
		require.NoError(t, err)
		require.Equal(t, []string{*out.ETag, *out.ChecksumSHA256, *out.VersionId}, []string{`"` + *got.ETag + `"`, *got.Checksum.ChecksumSHA256 + "-2", *got.VersionId})
		require.EqualValues(t, minPart+4, *got.ObjectSize)
		require.EqualValues(t, 2, *got.ObjectParts.TotalPartsCount)
		require.True(t, *got.ObjectParts.IsTruncated)

		input.PartNumberMarker = got.ObjectParts.NextPartNumberMarker
		got, err = s.sdk.GetObjectAttributes(s.ctx, input)
		require.NoError(t, err)
		require.Equal(t, []types.ObjectPart{{PartNumber: new(int32(2)), Size: new(int64(4)), ChecksumSHA256: parts[1].ChecksumSHA256}}, got.ObjectParts.Parts)
		require.False(t, *got.ObjectParts.IsTruncated)
	})
	t.Run("completing again adds no version", func(t *testing.T) {
		again, err := u.complete(sdk.CompleteMultipartUploadInput{}, parts...)
		require.NoError(t, err)
		require.Equal(t, out.VersionId, again.VersionId)
		_, err = u.complete(sdk.CompleteMultipartUploadInput{}, parts[0])
		requireCode(t, "NoSuchUpload", err)
	})
}

func TestFullObjectChecksumCoversCopiedParts(t *testing.T) {
	s := start(t)
	source := noise(minPart + 10)
	s.put("source", source)
	u := s.begin("k", "CRC32", types.ChecksumTypeFullObject)
	input := &sdk.UploadPartCopyInput{Bucket: new(bucket), Key: &u.key, UploadId: &u.id, PartNumber: new(int32(1)), CopySource: new("photos/source")}
	for span, code := range map[string]string{"bytes=0-5242890": "InvalidRange", "bytes=5-": "InvalidArgument", "0-1": "InvalidArgument", "bytes=2-1": "InvalidArgument"} {
		input.CopySourceRange = &span
		_, err := s.sdk.UploadPartCopy(s.ctx, input)
		requireCode(t, code, err)
	}
	input.CopySourceRange = new("bytes=10-5242889")
	copied, err := s.sdk.UploadPartCopy(s.ctx, input)
	require.NoError(t, err)
	parts := []types.CompletedPart{{PartNumber: input.PartNumber, ETag: copied.CopyPartResult.ETag, ChecksumCRC32: copied.CopyPartResult.ChecksumCRC32}, u.part(2, "tail")}

	want := source[10:] + "tail"
	_, err = u.complete(sdk.CompleteMultipartUploadInput{ChecksumCRC32: new(crcOf("other"))}, parts...)
	requireCode(t, "BadDigest", err)
	out, err := u.complete(sdk.CompleteMultipartUploadInput{ChecksumCRC32: new(crcOf(want)), ChecksumType: types.ChecksumTypeFullObject, MpuObjectSize: new(int64(len(want)))}, parts...)
	require.NoError(t, err)
	require.Equal(t, crcOf(want), *out.ChecksumCRC32)
	requireSame(t, want, s.get("k"))
}

func TestChecksumGivenOnlyAtTheEndIsStillChecked(t *testing.T) {
	s := start(t)
	u := s.begin("k", "", "")
	part := u.part(1, "only")
	_, err := u.complete(sdk.CompleteMultipartUploadInput{ChecksumCRC32: new(crcOf("other"))}, part)
	requireCode(t, "BadDigest", err)
	out, err := u.complete(sdk.CompleteMultipartUploadInput{ChecksumCRC32: new(crcOf("only"))}, part)
	require.NoError(t, err)
	require.Equal(t, crcOf("only"), *out.ChecksumCRC32)
}

func TestRefusedCompletionLeavesTheUploadOpen(t *testing.T) {
	s := start(t)
	u := s.begin("k", "CRC32", "")
	one, two := u.part(1, "one"), u.part(2, "")
	for code, lists := range map[string][][]types.CompletedPart{
		"MalformedXML":     {nil},
		"InvalidPartOrder": {{two, one}, {one, one}},
		"EntityTooSmall":   {{one, two}},
		"InvalidPart": {
			{{PartNumber: new(int32(3)), ETag: one.ETag}},
			{{PartNumber: one.PartNumber, ETag: two.ETag}},
			{{PartNumber: one.PartNumber, ETag: one.ETag, ChecksumCRC32: two.ChecksumCRC32}},
		},
	} {
		for _, parts := range lists {
			_, err := u.complete(sdk.CompleteMultipartUploadInput{}, parts...)
			requireCode(t, code, err)
		}
	}
	for _, input := range []sdk.CompleteMultipartUploadInput{{MpuObjectSize: new(int64(4))}, {ChecksumType: types.ChecksumTypeFullObject}} {
		_, err := u.complete(input, one)
		requireCode(t, "InvalidRequest", err)
	}
	require.Equal(t, "InvalidRequest", s.do("PUT /photos/k?partNumber=3&uploadId="+u.id, "123456789", "x-amz-checksum-crc32c: 4waSgw==").Code)
	require.Equal(t, "InvalidArgument", s.do("PUT /photos/k?partNumber=10001&uploadId="+u.id, "").Code)

	_, err := u.complete(sdk.CompleteMultipartUploadInput{}, two)
	require.NoError(t, err)
	require.Empty(t, s.get("k"))
}

func TestPartsAreListedUntilTheUploadIsAborted(t *testing.T) {
	s := start(t)
	u := s.begin("bell\a", "CRC32", "") // no answer about an upload may be unreadable for its key
	want := []types.CompletedPart{u.part(1, "a"), u.part(4, "b"), u.part(10000, "c")}
	input := &sdk.ListPartsInput{Bucket: new(bucket), Key: &u.key, UploadId: &u.id, MaxParts: new(int32(2))}
	var got []types.CompletedPart
	for pager := sdk.NewListPartsPaginator(s.sdk, input); pager.HasMorePages(); {
		page, err := pager.NextPage(s.ctx)
		require.NoError(t, err)
		require.Equal(t, types.ChecksumTypeComposite, page.ChecksumType)
		require.Equal(t, len(got) == 0, aws.ToBool(page.IsTruncated))
		for _, part := range page.Parts {
			got = append(got, types.CompletedPart{PartNumber: part.PartNumber, ETag: part.ETag, ChecksumCRC32: part.ChecksumCRC32})
		}
	}
	require.Equal(t, want, got)

	require.Equal(t, "NoSuchUpload", s.do("DELETE /photos/other?uploadId="+u.id, "").Code)
	s.ok("DELETE /photos/bell%07?uploadId="+u.id, "")
	_, err := s.sdk.ListParts(s.ctx, input)
	requireCode(t, "NoSuchUpload", err)
	require.Equal(t, "NoSuchUpload", s.do("PUT /photos/bell%07?partNumber=1&uploadId="+u.id, "late").Code)
}

func TestImpossibleChecksumTypesAreRefused(t *testing.T) {
	s := start(t)
	for algorithm, kind := range map[string]string{"SHA256": "FULL_OBJECT", "CRC64NVME": "COMPOSITE", "": "COMPOSITE", "CRC32": "OTHER"} {
		got := s.do("POST /photos/k?uploads", "", "x-amz-checksum-algorithm: "+algorithm, "x-amz-checksum-type: "+kind)
		require.Equal(t, "InvalidRequest", got.Code, algorithm)
	}
	require.Equal(t, "FULL_OBJECT", s.ok("POST /photos/k?uploads", "", "x-amz-checksum-algorithm: CRC64NVME").header.Get("x-amz-checksum-type"))
}
