package azure

import (
	"cmp"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/runtime"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/bloberror"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/idle"
	"github.com/afterbeat/afterbeat/schemas"
)

// isAbsent reports whether Azure itself says that the container is there and the blob is not.
func isAbsent(err error) bool { return bloberror.HasCode(err, bloberror.BlobNotFound) }

// classify turns any failure into the error that backend.Site promises. The codes in missing are
// those that mean, for this request, that its version or upload is not there.
func (s *Site) classify(err error, missing ...bloberror.Code) error {
	if err == nil {
		return nil
	}
	classed := *s.describe(err)
	if bloberror.HasCode(err, missing...) {
		classed.Class = schemas.Missing
	}
	return backend.Reportable(&classed, s.redact)
}

func (s *Site) describe(err error) *schemas.Error {
	if classed, ok := errors.AsType[*schemas.Error](err); ok {
		return classed
	}
	if rejected, ok := errors.AsType[*azcore.ResponseError](err); ok {
		return s.describeRejection(rejected)
	}
	if stalled, ok := errors.AsType[*idle.StallError](err); ok {
		return schemas.Errorf(schemas.Unavailable, "IdleTimeout", "%v", stalled)
	}
	if refusal := backend.TLSRefusal(err); refusal != nil {
		return refusal
	}
	if errors.Is(err, context.Canceled) {
		return schemas.Errorf(schemas.Unavailable, "Canceled", "%v", err)
	}
	return schemas.Errorf(schemas.Unavailable, "NetworkError", "%v", err)
}

func (s *Site) describeRejection(r *azcore.ResponseError) *schemas.Error {
	message := strings.TrimSpace(fmt.Sprintf("HTTP %d %s", r.StatusCode, http.StatusText(r.StatusCode)))
	message += fmt.Sprintf(" for container %q", s.options.Container)
	// The document's other fields can hold the request's signature.
	var document struct{ Message string }
	payload, _ := runtime.Payload(r.RawResponse) // without a body, the status and code still tell
	switch {
	case r.StatusCode/100 == 3:
		message += ": redirects are not followed, so check the location's endpoint"
	case r.ErrorCode == "":
		message += ", with no Azure error to say why"
	case xml.Unmarshal(payload, &document) == nil && document.Message != "":
		// Further lines give the request's id and time, which would make each failure look new.
		reason, _, _ := strings.Cut(document.Message, "\n")
		message += ": " + reason
	}
	code := cmp.Or(r.ErrorCode, fmt.Sprintf("HTTP%d", r.StatusCode))
	return &schemas.Error{Class: backend.ClassOfStatus(r.StatusCode, r.ErrorCode != ""), Code: code, Message: message}
}

func unexpected(what string) error {
	return schemas.Errorf(schemas.Unavailable, "UnexpectedReply", "%s", what)
}

func (s *Site) redact(text string) string { return strings.ReplaceAll(text, s.options.Key, "[secret]") }

// fault classes an error, and lets a caller that gave up recognise its own doing.
func (s *Site) fault(ctx context.Context, err error) error {
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("%w (%w)", s.classify(err), ctx.Err())
	}
	return s.classify(err)
}
