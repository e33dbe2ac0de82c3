package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/idle"
	"github.com/afterbeat/afterbeat/schemas"
)

// classify turns any failure into the error that backend.Site promises. The S3 codes in missing are
// those that mean, for this request, that its version or upload is not there.
func (s *Site) classify(err error, missing ...string) error {
	if err == nil {
		return nil
	}
	classed := s.describe(err)
	if hasCode(err, missing...) {
		classed.Class = schemas.Missing
	}
	return backend.Reportable(classed, s.keys.redact)
}

func (s *Site) describe(err error) *schemas.Error {
	if classed, ok := errors.AsType[*schemas.Error](err); ok {
		return classed
	}
	if rejected, ok := errors.AsType[*rejection](err); ok {
		return s.describeRejection(rejected)
	}
	if stalled, ok := errors.AsType[*idle.StallError](err); ok {
		return schemas.Errorf(schemas.Unavailable, "IdleTimeout", "%v", stalled)
	}
	if odd, ok := errors.AsType[*notS3](err); ok {
		return schemas.Errorf(schemas.Unavailable, "UnexpectedReply", "%v", odd)
	}
	if garbled, ok := errors.AsType[*smithy.DeserializationError](err); ok {
		return schemas.Errorf(schemas.Unavailable, "UnexpectedReply", "%v", garbled.Err)
	}
	if refusal := backend.TLSRefusal(err); refusal != nil {
		return refusal
	}
	if unsendable, ok := errors.AsType[*smithy.SerializationError](err); ok {
		return schemas.Errorf(schemas.Refused, "InvalidRequest", "%v", unsendable.Err)
	}
	if cancelled, ok := errors.AsType[*smithy.CanceledError](err); ok {
		return schemas.Errorf(schemas.Unavailable, "Canceled", "%v", cancelled.Err)
	}
	if unsent, ok := errors.AsType[*smithyhttp.RequestSendError](err); ok {
		err = unsent.Err
	}
	return schemas.Errorf(schemas.Unavailable, "NetworkError", "%v", err)
}

func (s *Site) describeRejection(r *rejection) *schemas.Error {
	status := strings.TrimSpace(fmt.Sprintf("HTTP %d %s", r.status, http.StatusText(r.status)))
	code := cmp.Or(r.document.Code, fmt.Sprintf("HTTP%d", r.status))
	isRedirect := r.status/100 == 3

	region := cmp.Or(r.header.Get("X-Amz-Bucket-Region"), r.document.Region)
	if region != "" && region != s.options.Region && (isRedirect || code == "AuthorizationHeaderMalformed") {
		return schemas.Errorf(schemas.Refused, code, "bucket %q is in region %q, not %q: correct the location's region",
			s.options.Bucket, region, s.options.Region)
	}
	class := classOf(r.status, r.document.Code)
	if code == "ExpiredToken" && s.keys.discard() {
		class = schemas.Unavailable
	}
	if isRedirect {
		// Its query may hold a token.
		target, _, _ := strings.Cut(r.header.Get("Location"), "?")
		return schemas.Errorf(class, code, "%s for bucket %q: redirects are not followed, so check the location's endpoint and region (this one leads to %s)",
			status, s.options.Bucket, cmp.Or(target, "no address"))
	}
	if r.document.Code == "" {
		return schemas.Errorf(class, code, "%s for bucket %q, with no S3 error to say why", status, s.options.Bucket)
	}
	if r.document.Message == "" {
		return schemas.Errorf(class, code, "%s for bucket %q", status, s.options.Bucket)
	}
	return schemas.Errorf(class, code, "%s for bucket %q: %s", status, s.options.Bucket, r.document.Message)
}

// classOf says whether a rejection will pass by itself. The code is empty if no S3 error came with it.
func classOf(status int, code string) schemas.Class {
	switch code {
	case "InternalError", "ServiceUnavailable", "SlowDown", "Throttling", "ThrottlingException", "TooManyRequests",
		"RequestLimitExceeded", "KMS.ThrottlingException", "RequestTimeout", "IncompleteBody", "OperationAborted",
		"ConditionalRequestConflict", "ConcurrentModification":
		return schemas.Unavailable
	}
	// An error in the body of a 200 has no status to go by.
	if status/100 == 2 {
		switch code {
		case "AccessDenied", "NoSuchBucket", "EntityTooSmall", "EntityTooLarge", "InvalidPartOrder",
			"InvalidRequest", "InvalidArgument", "MalformedXML", "BadDigest":
			return schemas.Refused
		}
	}
	return backend.ClassOfStatus(status, code != "")
}

// fault does not blame the site for a request that its caller ended.
func (s *Site) fault(ctx context.Context, err error) error {
	if err != nil && ctx.Err() != nil {
		return ctx.Err()
	}
	return s.classify(err)
}
