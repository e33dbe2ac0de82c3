package s3

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"time"
)

const (
	// writeStep is how much a client must take within the idle timeout.
	writeStep = 64 << 10
	// maxDrain is the largest refused body that is still read to its end.
	maxDrain = 16 << 20
)

// connection is a request's body and its answer. Each wait for the client has its own deadline, so
// a slow transfer may take any time and a stalled one ends. No deadline runs between the waits,
// where HTTP/2 would count our own slowness against the client.
type connection struct {
	writer  http.ResponseWriter
	control *http.ResponseController
	idle    time.Duration
	http1   bool

	body   io.ReadCloser
	length int64
	// waiting is whether the client holds its body back until it hears "100 Continue".
	waiting  bool
	readErr  error
	writeErr error
}

func newConnection(w http.ResponseWriter, r *http.Request, idle time.Duration) *connection {
	c := &connection{writer: w, control: http.NewResponseController(w), idle: idle, http1: r.ProtoMajor == 1, body: r.Body, length: r.ContentLength}
	c.waiting = r.ProtoAtLeast(1, 1) && strings.EqualFold(r.Header.Get("Expect"), "100-continue")
	if r.ContentLength == 0 {
		// net/http skips the 100 for an empty body and keeps the connection. boto3 then takes this
		// answer's status line for that of its next upload, and hangs.
		if c.waiting {
			w.WriteHeader(http.StatusContinue)
		}
		c.readErr = io.EOF
	}
	return c
}

func (c *connection) deadline() time.Time {
	if c.idle <= 0 {
		return time.Time{}
	}
	return time.Now().Add(c.idle)
}

// Read sets no deadline once the body has ended: net/http then reads on to notice a hang-up, and
// would take a timeout for one. Setting a deadline fails only on a closed connection, which the
// read reports, or on a writer that has none.
func (c *connection) Read(p []byte) (n int, err error) {
	if c.readErr != nil {
		return 0, c.readErr
	}
	c.waiting = false
	_ = c.control.SetReadDeadline(c.deadline())
	if n, c.readErr = c.body.Read(p); c.readErr == nil {
		_ = c.control.SetReadDeadline(time.Time{})
	}
	return n, c.readErr
}

// Close leaves the body to the server, which closes it after the answer.
func (c *connection) Close() error { return nil }

// drain reads a modest body that is on its way anyhow. A client that sends all before it listens
// would otherwise see a reset connection in place of the refusal.
func (c *connection) drain() {
	if !c.waiting && c.length <= maxDrain {
		_, _ = io.CopyN(io.Discard, c, maxDrain) // writeHeader deals with a body that has not ended
	}
}

// writeHeader begins the answer. If the body has not ended, net/http waits for the rest of a short
// one, without limit: before it sends the answer, or after it if the connection is to close.
func (c *connection) writeHeader(status int) {
	if c.readErr == nil {
		_ = c.control.SetReadDeadline(c.deadline())
	}
	if c.http1 && !errors.Is(c.readErr, io.EOF) {
		c.writer.Header().Set("Connection", "close")
	}
	c.writer.WriteHeader(status)
}

func (c *connection) Write(p []byte) (written int, err error) {
	for written < len(p) && c.writeErr == nil {
		var n int
		_ = c.control.SetWriteDeadline(c.deadline())
		n, c.writeErr = c.writer.Write(p[written:min(written+writeStep, len(p))])
		written += n
	}
	_ = c.control.SetWriteDeadline(time.Time{})
	return written, c.writeErr
}

// finish bounds the flush that follows the handler's return.
func (c *connection) finish() { _ = c.control.SetWriteDeadline(c.deadline()) }
