package gcs

import (
	"context"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"io"
	"sync"

	"google.golang.org/api/googleapi"
	"google.golang.org/api/storage/v1"

	"github.com/afterbeat/afterbeat/schemas"
)

var errLongBody = errors.New("the body is longer than its stated size")

// payload is a body on its way to the bucket.
type payload struct {
	// mu lets stop wait for a Read in progress, which the SDK may leave behind.
	mu      sync.Mutex
	stopped bool

	source io.Reader
	left   int64
	ended  bool
	err    error
	// abandon cancels the request.
	abandon context.CancelFunc
}

// Read holds back the last bytes until the source has ended well, so that the bucket never gets the
// whole of a body that failed.
func (p *payload) Read(buffer []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.ended:
		return 0, io.EOF
	case p.stopped || p.err != nil:
		return 0, io.ErrClosedPipe
	}
	n, err := p.source.Read(buffer)
	p.left -= int64(n)
	if p.left == 0 && err == nil {
		var extra int
		extra, err = io.ReadFull(p.source, make([]byte, 1))
		p.left -= int64(extra)
	}
	switch {
	case err != nil && err != io.EOF:
		p.err = err
	case p.left < 0:
		p.err = errLongBody
	case err == io.EOF && p.left > 0:
		p.err = io.ErrUnexpectedEOF
	default:
		p.ended = err == io.EOF
		return n, err
	}
	p.abandon()
	return 0, p.err
}

// stop bars further reads of the caller's body. The fields do not change after it.
func (p *payload) stop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stopped = true
}

// insert writes an object in one request. After an error, the payload's own is the cause, if it has one.
func (s *Site) insert(ctx context.Context, object *storage.Object, body *payload) (*storage.Object, error) {
	ctx, body.abandon = context.WithCancel(ctx)
	defer body.abandon()
	// With any other chunk size the SDK buffers and retries. Without a type, it guesses one.
	stored, err := described(s.objects.Insert(s.bucket, object).
		Media(body, googleapi.ChunkSize(0), googleapi.ContentType(object.ContentType)).Context(ctx).Do())
	body.stop()
	if err == nil && !body.ended {
		return nil, unexpected("the site reported success before it had the whole body")
	}
	return stored, err
}

// send writes a body, which the service checks against its MD5 before it keeps it.
func (s *Site) send(ctx context.Context, object *storage.Object, body schemas.Body) (*storage.Object, error) {
	if len(body.MD5) != md5.Size || body.Size < 0 {
		return nil, schemas.Errorf(schemas.Refused, "InvalidRequest",
			"a body needs a size and an MD5, but has size %d and %d bytes of digest", body.Size, len(body.MD5))
	}
	object.Md5Hash = base64.StdEncoding.EncodeToString(body.MD5)
	stream := &payload{source: body, left: body.Size}
	stored, err := s.insert(ctx, object, stream)
	if stream.err != nil {
		if classed, ok := errors.AsType[*schemas.Error](stream.err); ok && classed.Class == schemas.Refused {
			return nil, classed
		}
		return nil, schemas.Errorf(schemas.Unavailable, "SourceReadFailed", "after %d of %d bytes: %v", body.Size-stream.left, body.Size, stream.err)
	}
	if err != nil {
		return nil, err
	}
	return stored, s.confirm(ctx, stored, "MD5", stored.Md5Hash, object.Md5Hash)
}

// confirm compares the checksum in a reply of success with ours. It takes back an object that differs,
// which a later look could take for the real one.
func (s *Site) confirm(ctx context.Context, stored *storage.Object, algorithm, got, want string) error {
	switch got {
	case want:
		return nil
	case "":
		return unexpected("the reply has no " + algorithm)
	}
	if err := s.destroy(ctx, stored); err != nil {
		return schemas.Errorf(schemas.Refused, "BadDigest", "the site stored bytes with %s %s instead of %s, and still has them: %v", algorithm, got, want, s.describe(err))
	}
	return schemas.Errorf(schemas.Refused, "BadDigest", "the site stored bytes with %s %s instead of %s", algorithm, got, want)
}
