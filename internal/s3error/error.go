// Package s3error owns the errors that S3 clients see: AWS's codes and their HTTP statuses.
package s3error

import (
	"errors"
	"fmt"
)

// Error is a failure with the code and the message to send to the client.
type Error struct {
	Code    Code
	Message string
}

// New returns an Error with a formatted message, which must hold no secret.
func New(code Code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

func (e *Error) Error() string { return string(e.Code) + ": " + e.Message }

// CodeOf returns the code of err or of an error that it wraps: empty for nil, and InternalError when there is none.
func CodeOf(err error) Code {
	if err == nil {
		return ""
	}
	if coded, ok := errors.AsType[*Error](err); ok {
		return coded.Code
	}
	return InternalError
}
