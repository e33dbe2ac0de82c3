package s3

import (
	"bytes"
	"encoding/xml"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/internal/s3xml"
)

// set adds a header to the answer, unless the value is empty. The name goes out as it is spelled
// here, since some clients know only AWS's spelling.
func (c *call) set(name, value string) {
	if value != "" {
		c.conn.writer.Header()[name] = []string{value}
	}
}

// reply answers without a body.
func (c *call) reply(status int) error {
	c.conn.writeHeader(status)
	return nil
}

// replyXML answers with doc as the element root.
func replyXML[T any](c *call, root string, doc T) error {
	body := bytes.NewBufferString(xml.Header)
	if err := xml.NewEncoder(body).EncodeElement(doc, xml.StartElement{Name: xml.Name{Space: s3xml.Namespace, Local: root}}); err != nil {
		return err
	}
	return c.replyDocument(body.Bytes())
}

// replyDocument answers with a document, which stays in memory for as long as the client takes over it.
func (c *call) replyDocument(document []byte) error {
	if c.request.Method == http.MethodGet { // a write that has been done is never refused
		if err := c.slot.Hold(int64(len(document))); err != nil {
			return slowDown(err)
		}
	}
	c.send(http.StatusOK, document)
	return nil
}

func (c *call) send(status int, document []byte) {
	c.set("Content-Type", "application/xml")
	c.set("Content-Length", strconv.Itoa(len(document)))
	c.conn.writeHeader(status)
	if _, err := c.conn.Write(document); err != nil {
		c.event(zerolog.DebugLevel, err).Msg("the client did not take the answer")
	}
}

type errorDocument struct {
	XMLName   xml.Name `xml:"Error"`
	Code      s3error.Code
	Message   string
	Resource  string
	RequestID string `xml:"RequestId"`
}

// fail answers with an error. Nothing of the answer has been sent.
func (c *call) fail(err error) {
	refusal := c.report(err)
	if c.verified != nil && c.verified.Key.Role == auth.User {
		c.conn.drain()
	}
	if refusal.Code == s3error.NotModified {
		c.conn.writeHeader(http.StatusNotModified)
		return
	}
	// A struct of strings always marshals.
	body, _ := xml.Marshal(errorDocument{Code: refusal.Code, Message: refusal.Message, Resource: c.request.URL.EscapedPath(), RequestID: c.id})
	c.send(refusal.Code.Status(), append([]byte(xml.Header), body...))
}

// report logs an error, and returns as much of it as a client may know.
func (c *call) report(err error) *s3error.Error {
	refusal, ok := errors.AsType[*s3error.Error](err)
	if !ok {
		refusal = s3error.New(s3error.InternalError, "The server failed. Its log has the cause, under the request id %s.", c.id)
	}
	if refusal.Code.Status() < http.StatusInternalServerError || refusal.Code == s3error.NotImplemented || refusal.Code == s3error.SlowDown || c.abandoned(err) {
		c.event(zerolog.DebugLevel, err).Msg("refused an S3 request")
	} else {
		c.event(zerolog.ErrorLevel, err).Msg("an S3 request failed")
	}
	return refusal
}

// abandoned reports whether err only says that the client has gone.
func (c *call) abandoned(err error) bool {
	return c.conn.writeErr != nil || c.ctx.Err() != nil && errors.Is(err, c.ctx.Err())
}

// event leaves the query out, since that of a presigned URL grants access.
func (c *call) event(level zerolog.Level, err error) *zerolog.Event {
	return c.log.WithLevel(level).Err(err).Str("request", c.id).Str("method", c.request.Method).Str("bucket", c.bucket).Str("key", c.key)
}

func quote(etag string) string { return `"` + etag + `"` }

func headerTime(t time.Time) string { return t.UTC().Format(http.TimeFormat) }

func xmlTime(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }

// objectTime is a version's time in XML. It has whole seconds, so that it equals Last-Modified.
func objectTime(t time.Time) string { return xmlTime(t.Truncate(time.Second)) }

// echo returns a key for an answer that merely repeats it, or empty if no XML parser could read it.
func echo(key string) string {
	if !s3xml.Carries(key) {
		return ""
	}
	return key
}
