package schemas

import (
	"errors"
	"fmt"
)

// Class says what the caller of a backbeat route should do about an error.
type Class string

// The classes of error.
const (
	// Unavailable is an outage, or an outcome that is not known: try again, for as long as it takes.
	Unavailable Class = "unavailable"
	// SourceDown is an outage of the location that the version lives on. It says nothing about the site.
	SourceDown Class = "sourceDown"
	// Refused will not pass by itself: after a few attempts the replica is FAILED.
	Refused Class = "refused"
	// Paused means that an operator paused the site. Nothing was sent.
	Paused Class = "paused"
	// Early means that the key's next step is not due yet: ask again shortly.
	Early Class = "early"
	// Fenced means that the key's partition has passed to another worker. Nothing was sent.
	Fenced Class = "fenced"
	// Gone means that the source no longer has the version.
	Gone Class = "gone"
	// Missing means that the site does not have the version or upload that the request named.
	Missing Class = "missing"
)

// The codes of the errors that arise in the gateway rather than at a site.
const (
	CodeNoSuchSite    = "NoSuchSite"
	CodeNoSuchBucket  = "NoSuchBucket"
	CodeNoSuchVersion = "NoSuchVersion"
	CodeBadRequest    = "BadRequest"
	CodeSourceDamaged = "SourceDamaged"
	CodeNotDue        = "NotDue"
	CodeSourceDown    = "SourceUnavailable"
	CodePaused        = "SitePaused"
	CodeFenced        = "ClaimEnded"
)

// Error is the failure of a backbeat route or an admin call, and its JSON body.
type Error struct {
	Class   Class  `json:"class"`
	Code    string `json:"code"`
	Message string `json:"message"`
}

// Errorf returns an Error with a formatted message, which must hold no secret.
func Errorf(class Class, code, format string, args ...any) *Error {
	return &Error{Class: class, Code: code, Message: fmt.Sprintf(format, args...)}
}

func (e *Error) Error() string { return e.Code + ": " + e.Message }

// ClassOf returns the class of an error: empty for nil, and Unavailable for one that has none.
func ClassOf(err error) Class {
	if err == nil {
		return ""
	}
	if classed, ok := errors.AsType[*Error](err); ok {
		return classed.Class
	}
	return Unavailable
}
