package config

import (
	"fmt"
	"io"
	"unique"
)

const redacted = "[redacted]"

// Secret is text that prints, marshals and logs as "[redacted]". The zero value is unset.
// Secrets compare with ==, which is not for checking what a client sent: use crypto/subtle there.
type Secret struct {
	// fmt skips the methods of a value in an unexported field, and under %p. A handle leaves it only
	// an address to print.
	handle unique.Handle[string]
}

// NewSecret wraps text. Empty text gives the zero Secret.
func NewSecret(text string) Secret {
	if text == "" {
		return Secret{}
	}
	return Secret{unique.Make(text)}
}

// Reveal returns the text.
func (s Secret) Reveal() string {
	if s.IsZero() {
		return ""
	}
	return s.handle.Value()
}

// IsZero reports whether the secret is unset.
func (s Secret) IsZero() bool { return s == Secret{} }

func (Secret) String() string { return redacted }

// Format redacts under every verb.
func (Secret) Format(state fmt.State, _ rune) { _, _ = io.WriteString(state, redacted) }

// MarshalText redacts in JSON, and so in zerolog.
func (Secret) MarshalText() ([]byte, error) { return []byte(redacted), nil }
