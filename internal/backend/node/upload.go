package node

import (
	"context"
	"crypto/hmac"
	"errors"
	"fmt"
	"hash"
	"io"
	"sync"
	"sync/atomic"
)

// send uploads a body, and succeeds only on the node's receipt for exactly those bytes.
func (s *Store) send(ctx context.Context, op Operation, request BlobRequest, body io.Reader, size int64) error {
	up := &upload{body: body, sum: NewReceiptHash(s.fleet.options.SecretKey, request.Name)}
	receipt, err := exchange[Receipt](ctx, s.destination(), op, request, up, size)
	var sum []byte
	if err == nil {
		sum, err = up.finish()
	}
	switch cause := up.failure.Load(); {
	case cause != nil:
		return fmt.Errorf("write blob %s: %w", request.Name, *cause)
	case err == nil && !hmac.Equal(sum, receipt.Sum):
		return unreachable("the node %s has stored other bytes than were sent", s.name)
	}
	return err
}

// upload is a body on its way. The transport may still be reading it when the answer has come.
type upload struct {
	failure atomic.Pointer[error]

	mu    sync.Mutex
	body  io.Reader
	sum   hash.Hash
	ended bool
}

func (u *upload) Read(p []byte) (int, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.ended {
		return 0, io.EOF
	}
	n, err := u.body.Read(p)
	u.sum.Write(p[:n])
	if u.ended = err == io.EOF; err != nil && !u.ended {
		u.failure.CompareAndSwap(nil, &err)
	}
	return n, err
}

// finish reads the body's end, where it may yet fail, and returns its sum.
func (u *upload) finish() ([]byte, error) {
	if extra, err := io.CopyN(io.Discard, u, 1); extra > 0 {
		return nil, errors.New("the body is longer than declared")
	} else if !errors.Is(err, io.EOF) {
		return nil, err
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.sum.Sum(nil), nil
}
