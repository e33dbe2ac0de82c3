package s3

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/afterbeat/afterbeat/schemas"
)

// payload is the body of one object or part on its way to the site.
type payload struct {
	// mu lets stop wait for a Read in progress, which net/http may leave behind.
	mu     sync.Mutex
	closed bool

	source io.Reader
	size   int64
	md5    []byte
	left   int64
	err    error
}

func newPayload(body schemas.Body) (*payload, error) {
	if len(body.MD5) != md5.Size || body.Size < 0 {
		return nil, schemas.Errorf(schemas.Refused, "InvalidRequest",
			"a body needs a size and an MD5, but has size %d and %d bytes of digest", body.Size, len(body.MD5))
	}
	return &payload{source: body, size: body.Size, md5: body.MD5, left: body.Size}, nil
}

// Read ends at the body's size. It holds back bytes that come with an error, so that the site
// never gets the whole of a body that failed.
func (p *payload) Read(buffer []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.left == 0:
		return 0, io.EOF
	case p.closed:
		return 0, io.ErrClosedPipe
	}
	n, err := p.source.Read(buffer[:min(int64(len(buffer)), p.left)])
	if err == io.EOF && int64(n) < p.left {
		err = io.ErrUnexpectedEOF
	}
	if err != nil && err != io.EOF {
		p.err = err
		return 0, err
	}
	p.left -= int64(n)
	return n, nil
}

// stop bars further reads of the caller's body. The fields do not change after it.
func (p *payload) stop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
}

func (p *payload) contentMD5() string { return base64.StdEncoding.EncodeToString(p.md5) }

// blame returns the cause of a failed request: the body's own error, unless the site gave an answer.
func (p *payload) blame(err error) error {
	if _, answered := errors.AsType[*rejection](err); answered || p.err == nil {
		return err
	}
	if classed, ok := errors.AsType[*schemas.Error](p.err); ok && classed.Class == schemas.Refused {
		return classed
	}
	return schemas.Errorf(schemas.Unavailable, "SourceReadFailed", "after %d of %d bytes: %v", p.size-p.left, p.size, p.err)
}

// confirm checks a reply of success, for the sake of stores that ignore Content-MD5.
func (p *payload) confirm(reply http.Header) error {
	etag := plainETag(new(reply.Get("Etag")))
	if p.left > 0 {
		return p.blame(schemas.Errorf(schemas.Unavailable, "UnexpectedReply", "the site reported success before it had the whole body"))
	}
	if etag == "" {
		return &notS3{lacks: "ETag"}
	}
	if digest := replyDigest(reply); digest != nil {
		return sameDigest(digest, p.md5)
	}
	return nil
}

func sameDigest(stored, sent []byte) error {
	if !bytes.Equal(stored, sent) {
		return schemas.Errorf(schemas.Refused, "BadDigest", "the site stored bytes with MD5 %x instead of %x", stored, sent)
	}
	return nil
}

func replyDigest(reply http.Header) []byte {
	return etagDigest(plainETag(new(reply.Get("Etag"))), reply.Get("X-Amz-Server-Side-Encryption"), reply.Get("X-Amz-Server-Side-Encryption-Customer-Algorithm"))
}

// etagDigest returns the MD5 of the stored bytes, if the ETag is that.
func etagDigest(etag, encryption, customerAlgorithm string) []byte {
	// Under a KMS or customer key, an ETag looks like an MD5 and is not the body's.
	if strings.HasPrefix(encryption, string(types.ServerSideEncryptionAwsKms)) || customerAlgorithm != "" {
		return nil
	}
	if digest, err := hex.DecodeString(etag); err == nil && len(digest) == md5.Size {
		return digest
	}
	return nil
}

// plainETag drops the quotes, on which headers and listings disagree from store to store.
func plainETag(etag *string) string { return strings.Trim(aws.ToString(etag), `"`) }
