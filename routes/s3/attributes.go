package s3

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// The prefix of user metadata, as net/http spells it in a request and as AWS does in an answer.
	metaPrefix = "X-Amz-Meta-"
	metaHeader = "x-amz-meta-"

	defaultContentType = "binary/octet-stream"
)

// echoedHeaders are those of a HEAD's answer that ask nothing of a write. A client that keeps an object's
// headers in a copy, as s3cmd does, sends them back with the rest.
func echoedHeaders() []string {
	return []string{"X-Amz-Replication-Status", "X-Amz-Tagging-Count", "X-Amz-Version-Id", "X-Amz-Request-Id"}
}

// attributes returns what the request's headers ask to have stored with a version.
func (c *call) attributes() (a schemas.Attributes, err error) {
	a = schemas.Attributes{
		ContentType:        c.header("Content-Type"),
		ContentEncoding:    withoutFraming(c.header("Content-Encoding")),
		ContentDisposition: c.header("Content-Disposition"),
		ContentLanguage:    c.header("Content-Language"),
		CacheControl:       c.header("Cache-Control"),
		Expires:            c.header("Expires"),
	}
	for header := range c.request.Header {
		if name, ok := strings.CutPrefix(header, metaPrefix); ok {
			a.Metadata = append(a.Metadata, schemas.Pair{Name: strings.ToLower(name), Value: c.header(header)})
		}
	}
	a.Tags, err = parseTagging(c.header(headerTagging))
	return a, err
}

// withoutFraming removes aws-chunked, which describes the request and not the object.
func withoutFraming(encoding string) string {
	if encoding == "" {
		return ""
	}
	codings := slices.DeleteFunc(strings.Split(encoding, ","), func(coding string) bool {
		return strings.EqualFold(strings.TrimSpace(coding), "aws-chunked")
	})
	return strings.TrimSpace(strings.Join(codings, ","))
}

// setValidators sets the headers that an answer of "not modified" has too.
func (c *call) setValidators(object gateway.Object) {
	c.set("ETag", quote(object.ETag))
	c.set("Last-Modified", headerTime(object.Modified))
	c.set("Cache-Control", cmp.Or(c.query("response-cache-control"), object.Attributes.CacheControl))
	c.set("Expires", cmp.Or(c.query("response-expires"), object.Attributes.Expires))
}

// setAttributes sets the rest of the headers that describe an object.
func (c *call) setAttributes(object gateway.Object) {
	a := object.Attributes
	c.set("Content-Type", cmp.Or(c.query("response-content-type"), a.ContentType, defaultContentType))
	c.set("Content-Encoding", cmp.Or(c.query("response-content-encoding"), a.ContentEncoding))
	c.set("Content-Disposition", cmp.Or(c.query("response-content-disposition"), a.ContentDisposition))
	c.set("Content-Language", cmp.Or(c.query("response-content-language"), a.ContentLanguage))
	header := c.conn.writer.Header()
	for _, item := range slices.Concat(a.Metadata, object.ReplicaMetadata()) {
		header[metaHeader+item.Name] = []string{item.Value} // even an empty one
	}
	if len(a.Tags) > 0 {
		c.set("x-amz-tagging-count", strconv.Itoa(len(a.Tags)))
	}
	c.set("x-amz-replication-status", string(object.ReplicationStatus()))
}

// setVersion names the version that an answer, or a refusal, is about.
func (c *call) setVersion(object gateway.Object) {
	c.set("x-amz-version-id", object.VersionHeader())
	if object.DeleteMarker {
		c.set("x-amz-delete-marker", "true")
	}
}

// setNewVersion names a version that was just written. AWS names no null version there.
func (c *call) setNewVersion(object gateway.Object) {
	if !object.Null {
		c.setVersion(object)
	}
}
