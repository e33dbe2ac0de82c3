package auth

import (
	"crypto/rand"
	"encoding/hex"
	"strings"
)

// The lengths are those of AWS's keys, which some clients' forms insist on.
const (
	accessKeyLength = 20
	secretLength    = 40
)

// NewAccessKey returns a random access key.
func NewAccessKey() string { return rand.Text()[:accessKeyLength] }

// NewSecret returns a random secret.
func NewSecret() string {
	secret := make([]byte, secretLength/2)
	_, _ = rand.Read(secret) // documented never to fail
	return hex.EncodeToString(secret)
}

// IsGenerated reports whether NewAccessKey could have returned a text. Any other need not reach a
// database, which might reject its bytes.
func IsGenerated(accessKey string) bool {
	return len(accessKey) == accessKeyLength && strings.Trim(accessKey, "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567") == ""
}
