package auth_test

import (
	"crypto/sha256"
	"hash"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/minio/minio-go/v7/pkg/signer"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/s3error"
)

const (
	unsignedChunks = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
	crcName        = "x-amz-checksum-crc32"
	crcValue       = "NhCmhg=="
	crcLine        = crcName + ":" + crcValue + "\r\n"
	minioChunkSize = 64 << 10
)

type closableHash struct{ hash.Hash }

func (closableHash) Close() {}

// minioChunks returns a received request whose chunks minio-go signed, and its framed body.
func minioChunks(t testing.TB, data string, trailer bool) (*http.Request, string) {
	t.Helper()
	r := newRequest(t, http.MethodPut, "/b/k", data)
	if trailer {
		r.Trailer = http.Header{crcName: {crcValue}}
	}
	r = signer.StreamingSignV4(r, accessKey, secretKey, "", region, int64(len(data)), noon(), closableHash{sha256.New()})
	// minio-go puts aws-chunked here, which makes net/http send the framing of an empty object with no length.
	r.TransferEncoding = nil
	r = received(t, r)
	wire, err := io.ReadAll(r.Body)
	require.NoError(t, err)
	return r, string(wire)
}

// plainChunks returns a received request that declares unsigned chunks, and their size unless it is negative.
func plainChunks(t testing.TB, size int64) *http.Request {
	t.Helper()
	r := newRequest(t, http.MethodPut, "/b/k", "")
	r.Header.Set("X-Amz-Trailer", crcName)
	if size >= 0 {
		r.Header.Set("X-Amz-Decoded-Content-Length", strconv.FormatInt(size, 10))
	}
	return received(t, sdkSign(t, r, unsignedChunks))
}

func TestSignedChunksDecodeHoweverTheyArrive(t *testing.T) {
	for _, size := range []int{0, 1, minioChunkSize, 2*minioChunkSize + 7} {
		data := strings.Repeat("0\r\n;x", size)[:size]
		for trailer, want := range map[bool][2]string{false: {}, true: {crcName, crcValue}} {
			for _, arrive := range []func(io.Reader) io.Reader{iotest.OneByteReader, iotest.HalfReader, iotest.DataErrReader} {
				r, wire := minioChunks(t, data, trailer)
				verified := withBody(t, r, arrive(strings.NewReader(wire)))
				require.EqualValues(t, size, verified.Size)
				require.Empty(t, verified.TrailerValue())
				requireBody(t, verified, data)
				require.Equal(t, want, [2]string{verified.TrailerName, verified.TrailerValue()})
			}
		}
	}
}

func TestChunkedBodyKeepsTheReaderContract(t *testing.T) {
	r, wire := minioChunks(t, "hello", true)
	require.NoError(t, iotest.TestReader(withBody(t, r, strings.NewReader(wire)).Body, []byte("hello")))
}

func TestBodyCutAnywhereIsIncomplete(t *testing.T) {
	for _, trailer := range []bool{false, true} {
		r, wire := minioChunks(t, "hello", trailer)
		for cut := range len(wire) {
			code := s3error.IncompleteBody
			// The blank line that minio-go puts before the signature makes this cut look like a proper end.
			if strings.HasPrefix(wire[cut:], "x-amz-trailer-signature") {
				code = s3error.MalformedTrailerError
			}
			requireBadBody(t, withBody(t, r, strings.NewReader(wire[:cut])), code)
		}
	}
}

func TestAlteredSignedChunksAreRefused(t *testing.T) {
	data := strings.Repeat("y", minioChunkSize) + strings.Repeat("z", minioChunkSize)
	r, wire := minioChunks(t, data, true)
	_, foreign := minioChunks(t, data+"!", true)
	// Two chunks of two lines each, the last chunk, the checksum, its signature and a blank line.
	lines := strings.SplitAfter(wire, "\r\n")
	pick := func(numbers ...int) string {
		var picked strings.Builder
		for _, n := range numbers {
			picked.WriteString(lines[n])
		}
		return picked.String()
	}
	require.Equal(t, wire, pick(0, 1, 2, 3, 4, 5, 6, 7))
	forgedEnd := "0;chunk-signature=" + hashOf("") + "\r\n"

	for name, c := range map[string]struct {
		wire string
		code s3error.Code
	}{
		"first chunk":          {strings.Replace(wire, "yy", "yY", 1), s3error.SignatureDoesNotMatch},
		"last byte":            {strings.Replace(wire, "z\r\n", "Z\r\n", 1), s3error.SignatureDoesNotMatch},
		"swapped":              {pick(2, 3, 0, 1, 4, 5, 6, 7), s3error.SignatureDoesNotMatch},
		"repeated":             {pick(0, 1, 0, 1, 4, 5, 6, 7), s3error.SignatureDoesNotMatch},
		"of another request":   {foreign, s3error.SignatureDoesNotMatch},
		"forged end":           {pick(0, 1, 2, 3) + forgedEnd + pick(5, 6, 7), s3error.SignatureDoesNotMatch},
		"checksum":             {strings.Replace(wire, crcValue, "AAAAAA==", 1), s3error.SignatureDoesNotMatch},
		"dropped":              {pick(0, 1, 4, 5, 6, 7), s3error.IncompleteBody},
		"unsigned":             {"10000\r\n" + pick(1, 2, 3, 4, 5, 6, 7), s3error.InvalidRequest},
		"no trailer":           {pick(0, 1, 2, 3, 4, 7), s3error.MalformedTrailerError},
		"no trailer signature": {pick(0, 1, 2, 3, 4, 5, 7), s3error.MalformedTrailerError},
	} {
		t.Run(name, func(t *testing.T) { requireBadBody(t, withBody(t, r, strings.NewReader(c.wire)), c.code) })
	}
}

func TestUnsignedChunksDecodeInEachClientsSpelling(t *testing.T) {
	for _, end := range []string{crcLine + "\r\n", crcName + ":" + crcValue + "\n\r\n\r\n", "X-Amz-Checksum-Crc32: " + crcValue + "\r\n\r\n"} {
		for _, size := range []int64{12, -1} {
			verified := withBody(t, plainChunks(t, size), strings.NewReader("02\r\nhe\r\nA\r\nllo, world\r\n0\r\n"+end))
			require.Equal(t, size, verified.Size)
			requireBody(t, verified, "hello, world")
			require.Equal(t, crcValue, verified.TrailerValue())
		}
	}
}

func TestMalformedUnsignedChunksAreRefused(t *testing.T) {
	const chunks, end = "5\r\nhello\r\n0\r\n", "0\r\n" + crcLine + "\r\n"
	for wire, code := range map[string]s3error.Code{
		"4\r\nhell\r\n" + end:                      s3error.IncompleteBody,
		"6\r\nhello!\r\n" + end:                    s3error.IncompleteBody,
		"5\r\nhello\r\n1\r\n!\r\n" + end:           s3error.IncompleteBody,
		"5\r\nhello!\r\n" + end:                    s3error.InvalidRequest,
		"5\nhello\r\n" + end:                       s3error.InvalidRequest,
		"-5\r\nhello\r\n" + end:                    s3error.InvalidRequest,
		"8000000000000000\r\nhello\r\n" + end:      s3error.InvalidRequest,
		strings.Repeat("0", 600) + chunks:          s3error.InvalidRequest,
		chunks + "\r\n":                            s3error.MalformedTrailerError,
		chunks + crcLine + crcLine + "\r\n":        s3error.MalformedTrailerError,
		chunks + "x-amz-checksum-sha1:AA\r\n\r\n":  s3error.MalformedTrailerError,
		chunks + crcLine + "\r\nmore\r\n\r\n":      s3error.MalformedTrailerError,
		chunks + crcLine + strings.Repeat("\n", 9): s3error.MalformedTrailerError,
	} {
		requireBadBody(t, withBody(t, plainChunks(t, 5), strings.NewReader(wire)), code)
	}
}

func TestHugeChunkStreamsWithoutBeingHeld(t *testing.T) {
	r, _ := minioChunks(t, "hello", false)
	r.Header.Del("X-Amz-Decoded-Content-Length")
	r = sdkSign(t, r, r.Header.Get("X-Amz-Content-Sha256"))
	source := strings.NewReader("7fffffffffffffff;chunk-signature=" + hashOf("") + "\r\n" + strings.Repeat("x", 1<<20))
	verified := withBody(t, r, source)
	_, err := io.CopyN(io.Discard, verified.Body, 1<<19)
	require.NoError(t, err)
	require.InDelta(t, 1<<19, source.Len(), 4096, "the decoder read far ahead of its caller")
	requireBadBody(t, verified, s3error.IncompleteBody)
}

func FuzzSignedChunksYieldOnlyWhatWasSigned(f *testing.F) {
	r, wire := minioChunks(f, "hello", true)
	f.Add(wire)
	f.Add(wire[:len(wire)/2])
	f.Fuzz(func(t *testing.T, wire string) {
		verified := withBody(t, r, strings.NewReader(wire))
		got, err := io.ReadAll(verified.Body)
		if err != nil {
			require.Less(t, len(got), 5)
			require.Less(t, s3error.CodeOf(err).Status(), 500)
			return
		}
		require.Equal(t, "hello", string(got))
		require.Equal(t, crcValue, verified.TrailerValue())
	})
}

func FuzzUnsignedChunksDecodeAlikeHoweverTheyArrive(f *testing.F) {
	f.Add("2\r\nhe\r\n3\r\nllo\r\n0\r\n"+crcLine+"\r\n", int8(5))
	f.Add("1\r\na\r\n0\r\n"+crcLine+"\r\n", int8(-1))
	f.Fuzz(func(t *testing.T, wire string, size int8) {
		r := plainChunks(t, int64(size))
		whole, err := io.ReadAll(withBody(t, r, strings.NewReader(wire)).Body)
		dripped, drippedErr := io.ReadAll(withBody(t, r, iotest.OneByteReader(strings.NewReader(wire))).Body)
		require.Equal(t, err, drippedErr)
		if err != nil {
			require.Less(t, s3error.CodeOf(err).Status(), 500)
			return
		}
		require.Equal(t, whole, dripped)
		require.True(t, size < 0 || len(whole) == int(size))
	})
}

func BenchmarkSignedChunks(b *testing.B) {
	const size = 4 << 20
	r, wire := minioChunks(b, strings.Repeat("x", size), true)
	b.SetBytes(size)
	b.ReportAllocs()
	for b.Loop() {
		_, err := io.Copy(io.Discard, withBody(b, r, strings.NewReader(wire)).Body)
		require.NoError(b, err)
	}
}
