package s3

import (
	"net/http"
	"net/mail"
	"time"

	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/s3error"
)

// conditions returns the request's preconditions. HTTP says to disregard a date that is none.
func (c *call) conditions() gateway.Conditions {
	return gateway.Conditions{
		IfMatch:           c.header("If-Match"),
		IfNoneMatch:       c.header("If-None-Match"),
		IfModifiedSince:   parseDate(c.header("If-Modified-Since")),
		IfUnmodifiedSince: parseDate(c.header("If-Unmodified-Since")),
	}
}

// sourceConditions returns the preconditions on the source of a copy.
func (c *call) sourceConditions() (gateway.Conditions, error) {
	modified, unmodified := c.header(copySourcePrefix+"If-Modified-Since"), c.header(copySourcePrefix+"If-Unmodified-Since")
	conditions := gateway.Conditions{
		IfMatch:           c.header(copySourcePrefix + "If-Match"),
		IfNoneMatch:       c.header(copySourcePrefix + "If-None-Match"),
		IfModifiedSince:   parseDate(modified),
		IfUnmodifiedSince: parseDate(unmodified),
	}
	if modified != "" && conditions.IfModifiedSince.IsZero() || unmodified != "" && conditions.IfUnmodifiedSince.IsZero() {
		return conditions, s3error.New(s3error.InvalidArgument, "A date in a condition on the source must have the form %q.", http.TimeFormat)
	}
	return conditions, nil
}

// parseDate returns the zero time for a text that is no date.
func parseDate(text string) time.Time {
	if text == "" {
		return time.Time{}
	}
	date, err := http.ParseTime(text)
	if err != nil {
		// Some clients write the day with one digit, or the zone as +0000.
		date, _ = mail.ParseDate(text)
	}
	return date
}
