package gateway

import (
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/metadata"
)

// Conditions are a request's preconditions. A zero field is not set.
type Conditions struct {
	// IfMatch and IfNoneMatch are header values: "*", or a list of ETags.
	IfMatch           string
	IfNoneMatch       string
	IfModifiedSince   time.Time
	IfUnmodifiedSince time.Time
}

func preconditionFailed(header string) error {
	return s3error.New(s3error.PreconditionFailed, "The condition %s does not hold.", header)
}

// CheckRead fails with PreconditionFailed or NotModified, in the order of RFC 9110.
func (c Conditions) CheckRead(v Version) error {
	modified := v.Modified.Truncate(time.Second) // as Last-Modified shows it
	switch {
	case c.IfMatch != "" && !etagListed(c.IfMatch, v.ETag):
		return preconditionFailed("If-Match")
	case c.IfMatch == "" && !c.IfUnmodifiedSince.IsZero() && modified.After(c.IfUnmodifiedSince):
		return preconditionFailed("If-Unmodified-Since")
	case c.IfNoneMatch != "" && etagListed(c.IfNoneMatch, v.ETag),
		c.IfNoneMatch == "" && !c.IfModifiedSince.IsZero() && !modified.After(c.IfModifiedSince):
		return s3error.New(s3error.NotModified, "Not modified.")
	}
	return nil
}

// checkCopySource is CheckRead, where a copy has no answer "not modified".
func (c Conditions) checkCopySource(v Version) error {
	err := c.CheckRead(v)
	if s3error.CodeOf(err) == s3error.NotModified {
		return preconditionFailed("If-None-Match or If-Modified-Since on the source")
	}
	return err
}

// onWrite returns the check of a conditional write, or nil. A write has no conditions on dates.
func (c Conditions) onWrite() metadata.Condition {
	if c.IfMatch == "" && c.IfNoneMatch == "" {
		return nil
	}
	return func(current *Version) error {
		exists := current != nil && !current.DeleteMarker
		switch {
		case c.IfMatch != "" && !exists:
			return metadata.ErrNoKey
		case c.IfMatch != "" && !etagListed(c.IfMatch, current.ETag):
			return preconditionFailed("If-Match")
		case c.IfNoneMatch != "" && exists && etagListed(c.IfNoneMatch, current.ETag):
			return preconditionFailed("If-None-Match")
		}
		return nil
	}
}

func etagListed(list, etag string) bool {
	for item := range strings.SplitSeq(list, ",") {
		if item = unquote(strings.TrimPrefix(strings.TrimSpace(item), "W/")); item == "*" || item == etag {
			return true
		}
	}
	return false
}

func unquote(etag string) string { return strings.Trim(etag, `"`) }
