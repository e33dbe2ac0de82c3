package s3

import (
	"context"
	"net/http"
	"strconv"
	"strings"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/capacity"
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/s3error"
)

// amzPrefix begins the headers that direct S3, as net/http spells them.
const amzPrefix = "X-Amz-"

// call is one request on its way to an answer.
type call struct {
	gateway *gateway.Gateway
	log     *zerolog.Logger
	ctx     context.Context
	id      string
	request *http.Request
	conn    *connection

	verified *auth.Verified
	slot     capacity.Slot
	address
}

// header returns a request header, given its canonical name. Repeats are joined with commas, which
// is right for a list and makes any other value invalid.
func (c *call) header(name string) string { return strings.Join(c.request.Header[name], ",") }

func (c *call) query(name string) string { return c.verified.Query.Get(name) }

func (c *call) ref() gateway.Ref {
	return gateway.Ref{Bucket: c.bucket, Key: c.key, VersionID: c.query("versionId")}
}

func (c *call) uploadRef() gateway.UploadRef {
	return gateway.UploadRef{Bucket: c.bucket, Key: c.key, UploadID: c.query("uploadId")}
}

// adoptQueryHeaders turns the x-amz-* parameters back into the headers that a presigner made them of.
func (c *call) adoptQueryHeaders() error {
	cloned := false
	for parameter, values := range c.verified.Query {
		if len(parameter) < len(amzPrefix) || !strings.EqualFold(parameter[:len(amzPrefix)], amzPrefix) {
			continue
		}
		name, value := http.CanonicalHeaderKey(parameter), strings.Trim(strings.Join(values, ","), " \t")
		if !isHeaderName(name) || !isHeaderValue(value) {
			return s3error.New(s3error.InvalidArgument, "The parameter %.128q has characters that a header cannot carry.", parameter)
		}
		if _, sent := c.request.Header[name]; sent && c.header(name) != value {
			return s3error.New(s3error.InvalidArgument, "%.128q is given twice, with different values.", parameter)
		}
		if !cloned {
			c.request.Header, cloned = c.request.Header.Clone(), true
		}
		c.request.Header[name] = []string{value}
		delete(c.verified.Query, parameter)
	}
	return nil
}

func isHeaderName(name string) bool {
	return !strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, r) })
}

func isHeaderValue(value string) bool {
	return !strings.ContainsFunc(value, func(r rune) bool { return r < ' ' && r != '\t' || r == 0x7f })
}

// parseCount reads a number from 0 up, or returns fallback for an empty text.
func parseCount(name, text string, fallback int) (int, error) {
	if text == "" {
		return fallback, nil
	}
	count, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return 0, s3error.New(s3error.InvalidArgument, "%s must be a whole number from 0 to 2147483647.", name)
	}
	return int(count), nil
}

func (c *call) count(parameter string, fallback int) (int, error) {
	return parseCount(parameter, c.query(parameter), fallback)
}

// partNumber returns the parameter of that name, which must be there.
func (c *call) partNumber() (int, error) {
	number, err := c.count("partNumber", 0)
	if err != nil || number < 1 || number > gateway.MaxParts {
		return 0, s3error.New(s3error.InvalidArgument, "partNumber must be a whole number from 1 to %d.", gateway.MaxParts)
	}
	return number, nil
}
