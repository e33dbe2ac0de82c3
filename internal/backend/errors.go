package backend

import (
	"crypto/tls"
	"errors"
	"net/http"
	"regexp"
	"strings"
	"unicode"

	"github.com/afterbeat/afterbeat/schemas"
)

// The most bytes that an error's code and message may have.
const (
	maxCode    = 64
	MaxMessage = 400
)

// signatures matches AWS's and Azure's, with which a quoted request could be sent again.
var signatures = regexp.MustCompile(`(?i)(Signature=|SharedKey \w+:)[\w+/=%]{16,}`)

// Reportable returns an error as it may be stored, logged and published: without secrets, on one
// printable line, and bounded. Its text comes from the far side, which may echo a request.
func Reportable(err *schemas.Error, redact func(string) string) *schemas.Error {
	clean := func(text string, limit int) string {
		return printable(signatures.ReplaceAllString(redact(text), "${1}[secret]"), limit)
	}
	return &schemas.Error{Class: err.Class, Code: clean(err.Code, maxCode), Message: clean(err.Message, MaxMessage)}
}

func printable(text string, limit int) string {
	words := strings.FieldsFunc(strings.ToValidUTF8(text, " "), func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) })
	text = strings.Join(words, " ")
	if len(text) > limit {
		text = strings.ToValidUTF8(text[:limit-len("...")], "") + "..."
	}
	return text
}

// TLSRefusal returns the refusal for a failure of TLS that only an operator can mend, or else nil.
func TLSRefusal(err error) *schemas.Error {
	if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return schemas.Errorf(schemas.Refused, "UntrustedCertificate", "%v", untrusted.Err)
	}
	if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok && string(plain.RecordHeader[:]) == "HTTP/" || errors.Is(err, http.ErrSchemeMismatch) {
		return schemas.Errorf(schemas.Refused, "NotTLS", "the site speaks plain HTTP, but its endpoint begins with https")
	}
	return nil
}
