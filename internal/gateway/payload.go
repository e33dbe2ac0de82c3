package gateway

import (
	"bytes"
	"context"
	"crypto/md5"
	"hash"
	"io"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/checksum"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/metadata"
)

// Payload is a request's body, with what the client says about it.
type Payload struct {
	Body io.Reader
	// Size is -1 if the client did not give it.
	Size int64
	// MD5 is the request's Content-MD5, or nil.
	MD5 []byte
	// Algorithm is the checksum to take and keep, or empty.
	Algorithm checksum.Algorithm
	// Expected returns the client's checksum. It is called at the body's end, since that may be a
	// trailer. It is nil if the client gave none.
	Expected func() ([]byte, error)
}

// ReadAll returns a body of at most limit bytes, checked against the client's digests.
func (p Payload) ReadAll(limit int64) ([]byte, error) {
	if p.Size > limit {
		return nil, tooLong(limit)
	}
	body, digest := p.summed()
	data, err := io.ReadAll(io.LimitReader(body, limit+1))
	if err != nil {
		return nil, err
	}
	if int64(len(data)) > limit {
		return nil, tooLong(limit)
	}
	bodyMD5 := md5.Sum(data)
	_, err = p.check(bodyMD5[:], digest)
	return data, err
}

func tooLong(limit int64) error {
	return s3error.New(s3error.MaxMessageLengthExceeded, "The body of this request may have at most %d bytes.", limit)
}

// summed returns the body, and the hash that reading it feeds: nil without an Algorithm.
func (p Payload) summed() (io.Reader, hash.Hash) {
	if p.Algorithm == "" {
		return p.Body, nil
	}
	digest := p.Algorithm.New()
	return io.TeeReader(p.Body, digest), digest
}

// check compares the digests of a body that has been read with the client's, and returns its checksum.
func (p Payload) check(bodyMD5 []byte, digest hash.Hash) ([]byte, error) {
	if p.MD5 != nil && !bytes.Equal(p.MD5, bodyMD5) {
		return nil, s3error.New(s3error.BadDigest, "The Content-MD5 does not match the body that arrived.")
	}
	if digest == nil {
		return nil, nil
	}
	sum := digest.Sum(nil)
	if p.Expected == nil {
		return sum, nil
	}
	expected, err := p.Expected()
	if err == nil && !bytes.Equal(expected, sum) {
		err = s3error.New(s3error.BadDigest, "The %s checksum does not match the body that arrived.", p.Algorithm)
	}
	return sum, err
}

// ingest stores a payload, checks it against the client's digests, and only then calls commit
// with the blob and its checksum.
func (g *Gateway) ingest(ctx context.Context, origin blobs.Origin, p Payload, commit func(metadata.NewBlob, []byte) error) error {
	if p.Size < 0 {
		return s3error.New(s3error.MissingContentLength, "The request must say how long its body is.")
	}
	if p.Size > maxPutBytes {
		return s3error.New(s3error.EntityTooLarge, "One request may carry 5 GiB, and this has %d bytes: upload it in parts.", p.Size)
	}
	body, digest := p.summed()
	return refusal(g.blobs.Write(ctx, origin, body, p.Size, func(blob metadata.NewBlob) error {
		sum, err := p.check(blob.MD5, digest)
		if err != nil {
			return err
		}
		return commit(blob, sum)
	}))
}
