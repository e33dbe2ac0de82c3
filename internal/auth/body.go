package auth

import (
	"crypto/sha256"
	"errors"
	"hash"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"

	"github.com/afterbeat/afterbeat/internal/checksum"
	"github.com/afterbeat/afterbeat/internal/s3error"
)

// UnsignedPayload stands in for the hash of a body that the signature does not cover.
const UnsignedPayload = "UNSIGNED-PAYLOAD"

const (
	headerPayload = "X-Amz-Content-Sha256"

	emptyHash              = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
	signedChunks           = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"
	signedChunksAndTrailer = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER"
	plainChunksAndTrailer  = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
)

// openBody sets Body, Size and TrailerName for the form of payload that the request declares.
func (v *Verified) openBody(r *http.Request, payload string, c *claim, signingKey digest) (err error) {
	hasTrailer := payload == signedChunksAndTrailer || payload == plainChunksAndTrailer
	if v.TrailerName, err = declaredTrailer(r.Header, hasTrailer); err != nil {
		return err
	}
	if v.Size, err = decodedLength(r.Header); err != nil {
		return err
	}
	if !hasTrailer && payload != signedChunks {
		// A proxy that signs anew may leave a body in chunks and call it plain. Its framing would be stored as the object.
		if v.Size >= 0 && v.Size != r.ContentLength {
			return s3error.New(s3error.InvalidRequest,
				"x-amz-decoded-content-length is not the Content-Length, so the body is aws-chunked: x-amz-content-sha256 must be a STREAMING- value.")
		}
		v.Size = r.ContentLength
		v.Body, err = openPlain(r, payload)
		return err
	}

	var signatures *chain
	if payload != plainChunksAndTrailer {
		signatures = newChain(c, signingKey)
	}
	v.Body = newChunkReader(r.Body, v, signatures)
	return nil
}

func declaredTrailer(header http.Header, hasTrailer bool) (string, error) {
	name := strings.ToLower(strings.Join(header["X-Amz-Trailer"], ","))
	if hasTrailer != (name != "") {
		return "", s3error.New(s3error.InvalidRequest,
			"The header x-amz-trailer and an x-amz-content-sha256 of STREAMING-...-TRAILER go together: send both or neither.")
	}
	if name == "" {
		return "", nil
	}
	suffix, isChecksum := strings.CutPrefix(name, "x-amz-checksum-")
	if !isChecksum || strings.Contains(name, ",") {
		return "", s3error.New(s3error.InvalidRequest, "x-amz-trailer must name one x-amz-checksum- header, not %.128q.", name)
	}
	if _, ok := checksum.Parse(suffix); !ok {
		return "", s3error.New(s3error.NotImplemented, "The checksum %.64q is not supported: use one of %v.", name, checksum.Algorithms())
	}
	return name, nil
}

func decodedLength(header http.Header) (int64, error) {
	values := header["X-Amz-Decoded-Content-Length"]
	if len(values) == 0 {
		return -1, nil
	}
	size, err := strconv.ParseUint(values[0], 10, 63)
	if err != nil || len(values) > 1 {
		return 0, s3error.New(s3error.InvalidArgument, "x-amz-decoded-content-length must be one number of bytes.")
	}
	return int64(size), nil
}

func openPlain(r *http.Request, payload string) (io.Reader, error) {
	if r.ContentLength == 0 && (payload == emptyHash || payload == UnsignedPayload) {
		return http.NoBody, nil
	}
	body := &plainReader{source: r.Body, left: r.ContentLength}
	if payload == UnsignedPayload {
		return body, nil
	}
	var ok bool
	if body.want, ok = parseDigest(payload); !ok {
		return nil, s3error.New(s3error.InvalidArgument, "x-amz-content-sha256 must be a SHA-256 in hex, %s, %s, %s or %s.",
			UnsignedPayload, signedChunks, signedChunksAndTrailer, plainChunksAndTrailer)
	}
	body.hash = sha256.New()
	// A route that expects no body never reads it, so this one's absence is judged now.
	if r.ContentLength == 0 {
		return http.NoBody, body.checkHash()
	}
	return body, nil
}

// plainReader passes on a body without framing, and checks its length and its hash at the end.
type plainReader struct {
	source io.Reader
	left   int64     // negative if the length is not known
	hash   hash.Hash // nil if the payload is unsigned
	want   digest
	err    error
}

func (p *plainReader) Read(b []byte) (int, error) {
	if p.err != nil {
		return 0, p.err
	}
	if p.left > 0 {
		b = b[:min(int64(len(b)), p.left)]
	}
	n, err := p.source.Read(b)
	p.left -= int64(n)
	if p.hash != nil {
		p.hash.Write(b[:n])
	}
	switch {
	case p.left == 0, p.left < 0 && errors.Is(err, io.EOF):
		// The last bytes are withheld on failure, since io.ReadFull and io.CopyN drop an error that comes with them.
		if p.err = p.checkHash(); p.err != nil {
			return 0, p.err
		}
		p.err = io.EOF
	case err != nil:
		p.err = readError(err)
	}
	return n, p.err
}

func (p *plainReader) checkHash() error {
	if p.hash == nil {
		return nil
	}
	if got := digest(p.hash.Sum(nil)); got != p.want {
		return s3error.New(s3error.XAmzContentSHA256Mismatch, "The body's SHA-256 is %x, but x-amz-content-sha256 says %x.", got, p.want)
	}
	return nil
}

// readError gives its S3 code to an error met before the body's proper end. It keeps one that has a code already.
func readError(err error) error {
	if coded, ok := errors.AsType[*s3error.Error](err); ok {
		return coded
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return s3error.New(s3error.RequestTimeout, "The connection was idle for too long while the body was being sent.")
	}
	return s3error.New(s3error.IncompleteBody, "The body broke off before its end.")
}
