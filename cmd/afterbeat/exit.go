package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	exitDone   = 0
	exitFailed = 1
	exitUsage  = 2
)

// usageError is a mistake in what the user typed.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// reported ends a command whose own output has said what is wrong. Its value is the exit code.
type reported int

func (r reported) Error() string { return fmt.Sprintf("exit code %d", int(r)) }

// outcome returns the exit code of a command's error, and the message to show.
func outcome(err error) (code int, message string) {
	if code, ok := errors.AsType[reported](err); ok {
		return int(code), ""
	}
	_, misused := errors.AsType[usageError](err)
	if _, misconfigured := errors.AsType[*config.Error](err); misused || misconfigured {
		return exitUsage, err.Error()
	}
	refusal, ok := errors.AsType[*schemas.Error](err)
	switch {
	case ok && refusal.Code == admin.CodeUnauthorized:
		return exitUsage, "the server refused the admin token; give the right one with " + config.SettingAdminToken.Ways() +
			", or give none on the server's own machine"
	case ok && slices.Contains([]string{schemas.CodeNoSuchSite, schemas.CodeNoSuchPool, schemas.CodeNoSuchLocation, schemas.CodeBadRequest}, refusal.Code):
		return exitUsage, refusal.Message
	case ok && (refusal.Code == schemas.CodeNoSuchJob || refusal.Code == schemas.CodeJobState):
		return exitFailed, refusal.Message
	case ok && refusal.Class == schemas.Refused:
		return exitUsage, err.Error()
	default:
		return exitFailed, err.Error()
	}
}
