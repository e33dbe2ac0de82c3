package config

import (
	"errors"
	"strings"
	"unicode"
)

// KeyPair signs S3 requests.
type KeyPair struct {
	AccessKey Secret
	SecretKey Secret
}

// IsZero reports whether neither half is set.
func (k KeyPair) IsZero() bool { return k == KeyPair{} }

// Overlaps reports whether two pairs have a half in common, so that one's holder could pass as the other's.
func (k KeyPair) Overlaps(other KeyPair) bool {
	return !k.IsZero() && (k.AccessKey == other.AccessKey || k.SecretKey == other.SecretKey)
}

// Credentials are the five secrets that guard an installation.
type Credentials struct {
	// User is for S3 clients.
	User KeyPair
	// Service is for the backbeat routes.
	Service KeyPair
	// AdminToken is for the admin API.
	AdminToken Secret
}

// parseAccessKey refuses the separators of a SigV4 Authorization header.
func parseAccessKey(text string) (Secret, error) {
	if !visibleASCII(text) || strings.ContainsAny(text, "/,") {
		return Secret{}, errors.New("cannot go in a signed request; use ASCII with no space, slash or comma")
	}
	return NewSecret(text), nil
}

func parseSecretKey(text string) (Secret, error) {
	if !printable(text) {
		return Secret{}, errors.New("has a line break or an invisible character inside; copy it again")
	}
	return NewSecret(text), nil
}

func parseToken(text string) (Secret, error) {
	if !visibleASCII(text) {
		return Secret{}, errors.New("cannot go in an HTTP header; use ASCII with no spaces")
	}
	return NewSecret(text), nil
}

func visibleASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' })
}

func printable(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) })
}
