package gcs

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"google.golang.org/api/googleapi"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/idle"
	"github.com/afterbeat/afterbeat/schemas"
)

// secrets matches Google's access tokens and signed assertions, which a proxy may quote back.
var secrets = regexp.MustCompile(`(Bearer |ya29\.|eyJ)[\w.~+/=-]{8,}`)

// classify turns any failure into the error that the contracts promise.
func (s *Site) classify(err error) error {
	if err == nil {
		return nil
	}
	classed := s.describe(err)
	return backend.Reportable(classed, redact)
}

func (s *Site) describe(err error) *schemas.Error {
	if classed, ok := errors.AsType[*schemas.Error](err); ok {
		return classed
	}
	if rejected, ok := errors.AsType[*googleapi.Error](err); ok {
		return s.describeRejection(rejected)
	}
	if stalled, ok := errors.AsType[*idle.StallError](err); ok {
		return schemas.Errorf(schemas.Unavailable, "IdleTimeout", "%v", stalled)
	}
	if refusal := backend.TLSRefusal(err); refusal != nil {
		return refusal
	}
	if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return schemas.Errorf(schemas.Unavailable, "Canceled", "%v", err)
	}
	if unsent, ok := errors.AsType[*url.Error](err); ok {
		return schemas.Errorf(schemas.Unavailable, "NetworkError", "%v", unsent.Err)
	}
	return unexpected("the reply could not be read: " + err.Error())
}

func (s *Site) describeRejection(r *googleapi.Error) *schemas.Error {
	status := strings.TrimSpace(fmt.Sprintf("HTTP %d %s", r.Code, http.StatusText(r.Code)))
	code := fmt.Sprintf("HTTP%d", r.Code)
	if len(r.Errors) > 0 && r.Errors[0].Reason != "" {
		code = r.Errors[0].Reason
	}
	class := classOf(r.Code, r.Message != "")
	if code == "rateLimitExceeded" || code == "userRateLimitExceeded" {
		class = schemas.Unavailable // these also come with 403
	}
	if r.Message == "" {
		return schemas.Errorf(class, code, "%s for bucket %q, with no Cloud Storage error to say why", status, s.bucket)
	}
	return schemas.Errorf(class, code, "%s for bucket %q: %s", status, s.bucket, r.Message)
}

// classOf takes a conflict for a race with another write, which passes.
func classOf(status int, explained bool) schemas.Class {
	if status == http.StatusConflict || status == http.StatusPreconditionFailed {
		return schemas.Unavailable
	}
	return backend.ClassOfStatus(status, explained)
}

func hasStatus(err error, status int) bool {
	rejected, ok := errors.AsType[*googleapi.Error](err)
	return ok && rejected.Code == status
}

// isNotFound reports whether the service itself says that the object, or else its bucket, is not there.
func isNotFound(err error) bool {
	rejected, ok := errors.AsType[*googleapi.Error](err)
	return ok && rejected.Code == http.StatusNotFound && rejected.Message != ""
}

func unexpected(what string) *schemas.Error {
	return schemas.Errorf(schemas.Unavailable, "UnexpectedReply", "%s", what)
}

func redact(text string) string { return secrets.ReplaceAllString(text, "[secret]") }

// fault classifies an error, and lets a caller who gave up recognise that.
func (s *Site) fault(ctx context.Context, err error) error {
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("%w: %w", ctx.Err(), s.classify(err))
	}
	return s.classify(err)
}
