package s3

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/checksum"
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/s3error"
)

// head returns the version that the call names, and names it in the answer.
func (c *call) head() (gateway.Object, error) {
	object, err := c.gateway.Head(c.ctx, c.ref())
	c.setVersion(object)
	if s3error.CodeOf(err) == s3error.MethodNotAllowed {
		c.set("Allow", http.MethodDelete)
		c.set("Last-Modified", headerTime(object.Modified))
	}
	return object, err
}

// headIf is head for a request with conditions.
func (c *call) headIf() (gateway.Object, error) {
	object, err := c.head()
	if err != nil {
		return object, err
	}
	err = c.conditions().CheckRead(object.Version)
	if s3error.CodeOf(err) == s3error.NotModified {
		c.setValidators(object)
	}
	return object, err
}

// getObject serves GET and HEAD.
func getObject(c *call) error {
	for name, values := range c.verified.Query {
		if !isHeaderValue(values[0]) {
			return s3error.New(s3error.InvalidArgument, "The parameter %s has a control character.", name)
		}
	}
	mode := c.header(headerChecksumMode)
	if mode != "" && !strings.EqualFold(mode, "ENABLED") {
		return s3error.New(s3error.InvalidArgument, "x-amz-checksum-mode must be ENABLED.")
	}
	object, err := c.headIf()
	if err != nil {
		return err
	}
	selected, err := c.selectBytes(object)
	if err != nil {
		return err
	}
	var body io.ReadCloser = http.NoBody
	if c.request.Method == http.MethodGet {
		if body, err = c.gateway.Open(c.ctx, object, selected.Span); err != nil {
			return err
		}
		defer body.Close()
	}

	c.setValidators(object)
	c.setAttributes(object)
	if mode != "" {
		c.setSum(selectedSum(object, selected))
	}
	c.conn.writeHeader(c.setSelection(object, selected))
	c.stream(body)
	return nil
}

// setSelection says which bytes the answer has, and returns its status.
func (c *call) setSelection(object gateway.Object, selected selection) int {
	c.set("Accept-Ranges", "bytes")
	c.set("Content-Length", strconv.FormatInt(selected.Length, 10))
	if selected.part > 0 && object.Multipart() {
		c.set("x-amz-mp-parts-count", strconv.Itoa(len(object.Content.Parts)))
	}
	if !selected.partial {
		return http.StatusOK
	}
	c.set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", selected.Offset, selected.Offset+selected.Length-1, object.Size))
	return http.StatusPartialContent
}

// selectedSum returns the checksum of exactly the selected bytes, if one is kept.
func selectedSum(object gateway.Object, selected selection) shownSum {
	switch stored := object.Content.Checksum; {
	case selected.part > 0 && object.Multipart():
		sum := partSum(checksum.Algorithm(stored.Algorithm), object.Content.Parts[selected.part-1].Checksum)
		if sum.text != "" {
			sum.kind = gateway.TypeOf(stored)
		}
		return sum
	case selected.Length == object.Size:
		return objectSum(object)
	default:
		return shownSum{}
	}
}

// stream sends a body whose status has gone out. All that can tell the client of a failure now is
// a broken connection.
func (c *call) stream(body io.Reader) {
	_, err := io.Copy(c.conn, body)
	switch {
	case err == nil:
		return
	case c.abandoned(err):
		c.event(zerolog.DebugLevel, err).Msg("the client did not take the object")
	default:
		c.event(zerolog.ErrorLevel, err).Msg("reading an object failed in mid-stream; the connection is aborted")
	}
	panic(http.ErrAbortHandler)
}
