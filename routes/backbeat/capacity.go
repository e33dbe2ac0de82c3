package backbeat

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/schemas"
)

// slowDown is an outage of this gateway alone, and must not make any replica FAILED.
func (c *call) slowDown(cause error) error {
	c.w.Header().Set(headerGatewayFault, "true")
	return schemas.Errorf(schemas.Unavailable, string(s3error.SlowDown), "%v", cause)
}

// readAll returns the next size bytes of the body, or all of it if size is negative, if there is memory for them.
func (c *call) readAll(size int64) ([]byte, error) {
	tooLarge := func() error { return badRequest("the body is over the limit of %d MiB", maxDocument>>20) }
	if size > maxDocument {
		return nil, tooLarge()
	}
	if size < 0 {
		size = maxDocument + 1
	}
	if err := c.slot.Hold(size); err != nil {
		return nil, c.slowDown(err)
	}
	data, err := io.ReadAll(io.LimitReader(c.body, size))
	if len(data) > maxDocument {
		return nil, tooLarge()
	}
	return data, err
}

// unmarshal decodes a document in its turn.
func unmarshal[T any](c *call, document []byte) (value T, err error) {
	err = c.slot.Parse(c.ctx, len(document), func() error {
		if err := json.Unmarshal(document, &value); err != nil {
			return badRequest("the body is not the JSON that this route takes: %v", err)
		}
		return nil
	})
	return value, err
}

// watchedWriter gives each wait for the caller to take the answer its own deadline. The last also bounds the flush that follows.
type watchedWriter struct {
	http.ResponseWriter
	control *http.ResponseController
	stall   time.Duration
}

func (w watchedWriter) Write(p []byte) (int, error) {
	_ = w.control.SetWriteDeadline(time.Now().Add(w.stall)) // the write reports a closed connection
	return w.ResponseWriter.Write(p)
}

// watchedBody does the same for the caller's body.
type watchedBody struct {
	io.ReadCloser
	control *http.ResponseController
	stall   time.Duration
	err     error
}

func (b *watchedBody) Read(p []byte) (n int, err error) {
	if b.err != nil {
		return 0, b.err
	}
	_ = b.control.SetReadDeadline(time.Now().Add(b.stall))
	if n, b.err = b.ReadCloser.Read(p); errors.Is(b.err, io.EOF) {
		// The server goes on reading to notice a caller that hangs up, and a deadline would end the call.
		_ = b.control.SetReadDeadline(time.Time{})
	}
	return n, b.err
}

// watched returns an exchange that ends when the caller stands still for so long.
func watched(w http.ResponseWriter, r *http.Request, stall time.Duration) (http.ResponseWriter, *http.Request) {
	control := http.NewResponseController(w)
	if r.ContentLength != 0 {
		// The server reads what a route leaves of a short body, and must find its own in the request that it made.
		_ = control.SetReadDeadline(time.Now().Add(stall))
		r = r.WithContext(r.Context())
		r.Body = &watchedBody{ReadCloser: r.Body, control: control, stall: stall}
	}
	return watchedWriter{ResponseWriter: w, control: control, stall: stall}, r
}

// Unwrap lets others set deadlines too.
func (w watchedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
