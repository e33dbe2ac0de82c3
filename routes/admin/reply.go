package admin

import (
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/schemas"
)

// CodeUnauthorized is the code of a call without the right token.
const CodeUnauthorized = "Unauthorized"

const (
	codeNoSuchRoute      = "NoSuchRoute"
	codeMethodNotAllowed = "MethodNotAllowed"
	codeCrossSite        = "CrossSiteRequest"
	codeNotPaused        = "SiteNotPaused"
	codeNoSuchReplica    = "NoSuchReplica"
	codeTooLarge         = "BodyTooLarge"
	codeMetadataDown     = "MetadataUnavailable"
	codeInternal         = "InternalError"
)

func badRequest(format string, args ...any) error {
	return schemas.Errorf(schemas.Refused, schemas.CodeBadRequest, format, args...)
}

// jsonRoute serves the result of a call as JSON.
type jsonRoute[T any] struct {
	handler handler
	call    func(*http.Request) (T, error)
}

func answer[T any](h handler, call func(*http.Request) (T, error)) http.Handler {
	return jsonRoute[T]{handler: h, call: call}
}

func (route jsonRoute[T]) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	result, err := route.call(r)
	if err != nil {
		route.handler.fail(w, r, err)
		return
	}
	reply(w, http.StatusOK, result)
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	// The client's time starts now, since a large replay may have outlasted the server's own deadline.
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(callTimeout))
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // it fails only when the client has gone
}

func (h handler) fail(w http.ResponseWriter, r *http.Request, err error) {
	failure := asFailure(err)
	if failure.Code == codeInternal && r.Context().Err() == nil {
		h.Log.Error().Err(err).Str("path", r.URL.Path).Msg("an admin call failed")
	}
	refuse(w, failure)
}

func refuse(w http.ResponseWriter, failure *schemas.Error) { reply(w, statusOf(failure), failure) }

func asFailure(err error) *schemas.Error {
	if failure, ok := errors.AsType[*schemas.Error](err); ok {
		return failure
	}
	refusal, ok := errors.AsType[*s3error.Error](err)
	switch {
	case gateway.IsMetadataDown(err):
		return schemas.Errorf(schemas.Unavailable, codeMetadataDown, "the gateway's database does not answer; try again when it is back (%v)", err)
	case ok && refusal.Code.Status() == http.StatusNotFound:
		return &schemas.Error{Class: schemas.Missing, Code: string(refusal.Code), Message: refusal.Message}
	case ok && refusal.Code.Status() < http.StatusInternalServerError:
		return &schemas.Error{Class: schemas.Refused, Code: string(refusal.Code), Message: refusal.Message}
	default:
		return &schemas.Error{Class: schemas.Unavailable, Code: codeInternal, Message: err.Error()}
	}
}

func statusOf(failure *schemas.Error) int {
	switch failure.Code {
	case CodeUnauthorized:
		return http.StatusUnauthorized
	case codeNoSuchRoute, schemas.CodeNoSuchSite, schemas.CodeNoSuchPool, schemas.CodeNoSuchLocation:
		return http.StatusNotFound
	case codeCrossSite:
		return http.StatusForbidden
	case schemas.CodeJobState, codeNotPaused:
		return http.StatusConflict
	case codeMethodNotAllowed:
		return http.StatusMethodNotAllowed
	case codeMetadataDown:
		return http.StatusServiceUnavailable
	case codeTooLarge:
		return http.StatusRequestEntityTooLarge
	}
	switch failure.Class {
	case schemas.Missing, schemas.Gone:
		return http.StatusNotFound
	case schemas.Refused:
		return http.StatusBadRequest
	default:
		return http.StatusInternalServerError
	}
}
