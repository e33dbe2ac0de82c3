package s3_test

import (
	"cmp"
	"net/http"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"
)

func TestEachChecksumIsKeptAndShownOnRequest(t *testing.T) {
	// The sums of "123456789" are the check values of each algorithm's specification.
	sums := map[types.ChecksumAlgorithm]string{
		"CRC32": "y/Q5Jg==", "CRC32C": "4waSgw==", "CRC64NVME": "rosUhgp5mIg=",
		"SHA1": "98O8HYCOBHMq32eZZczDTKeuNEE=", "SHA256": "FeKw08M4keuw8e9gnsQZQgwg4yDOlMZfvIwzEkSOsiU=",
	}
	for name, with := range map[string]setup{"header": {}, "trailer": {secure: true}} {
		t.Run(name, func(t *testing.T) {
			s := startWith(t, with)
			for algorithm, sum := range sums {
				out, err := s.sdk.PutObject(s.ctx, &sdk.PutObjectInput{Bucket: new(bucket), Key: new("k"), ChecksumAlgorithm: algorithm, Body: strings.NewReader("123456789")})
				require.NoError(t, err)
				require.Equal(t, sum, aws.ToString(cmp.Or(out.ChecksumCRC32, out.ChecksumCRC32C, out.ChecksumCRC64NVME, out.ChecksumSHA1, out.ChecksumSHA256)))
				require.Equal(t, "123456789", s.get("k"))

				header := "x-amz-checksum-" + string(algorithm)
				require.Empty(t, s.ok("HEAD /photos/k", "").header.Get(header))
				shown := s.ok("HEAD /photos/k", "", "x-amz-checksum-mode: ENABLED").header
				require.Equal(t, []string{sum, "FULL_OBJECT"}, []string{shown.Get(header), shown.Get("x-amz-checksum-type")})
			}
		})
	}
}

func TestBodyThatFailsACheckIsNotStored(t *testing.T) {
	s := start(t)
	for _, body := range []string{"", "small", noise(100_000)} {
		for _, c := range []struct {
			code    string
			headers []string
		}{
			{"BadDigest", []string{contentMD5("other")}},
			{"BadDigest", []string{"x-amz-checksum-crc32: y/Q5Jg=="}},
			{"InvalidDigest", []string{"Content-MD5: short"}},
			{"BadDigest", []string{"x-amz-checksum-sha1: y/Q5Jg=="}},
			{"InvalidRequest", []string{"x-amz-checksum-crc32: y/Q5Jg==", "x-amz-checksum-crc32c: 4waSgw=="}},
			{"InvalidRequest", []string{"x-amz-checksum-crc32: y/Q5Jg==", "x-amz-sdk-checksum-algorithm: SHA1"}},
			{"NotImplemented", []string{"x-amz-checksum-crc32: y/Q5Jg==", "x-amz-sdk-checksum-algorithm: SHA512"}},
		} {
			require.Equal(t, c.code, s.do("PUT /photos/k", body, c.headers...).Code, c.headers)
		}
	}
	require.Equal(t, http.StatusNotFound, s.do("HEAD /photos/k", "").status)
}

func TestTrailingChecksumIsCompared(t *testing.T) {
	s := start(t)
	put := func(chunks, size, sum string) answer {
		return s.do("PUT /photos/k", chunks+"0\r\nx-amz-checksum-crc32:"+sum+"\r\n\r\n", "X-Amz-Content-Sha256: STREAMING-UNSIGNED-PAYLOAD-TRAILER",
			"Content-Encoding: gzip,aws-chunked", "x-amz-trailer: x-amz-checksum-crc32", "x-amz-decoded-content-length: "+size)
	}
	require.Equal(t, "BadDigest", put("9\r\n123456780\r\n", "9", "y/Q5Jg==").Code)
	require.Equal(t, "BadDigest", put("", "0", "y/Q5Jg==").Code)
	require.Equal(t, "BadDigest", put("", "0", "garbage").Code)
	require.Equal(t, "IncompleteBody", put("4\r\n1234\r\n", "9", "y/Q5Jg==").Code)
	require.Equal(t, http.StatusNotFound, s.do("HEAD /photos/k", "").status)

	require.Equal(t, http.StatusOK, put("4\r\n1234\r\n5\r\n56789\r\n", "9", "y/Q5Jg==").status)
	got := s.ok("GET /photos/k", "")
	require.Equal(t, []string{"123456789", "gzip"}, []string{got.body, got.header.Get("Content-Encoding")})
}
