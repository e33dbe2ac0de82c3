// Package auth owns AWS Signature Version 4: who sent a request, whether its body is the one that was signed,
// and the signing of our own requests.
package auth

import "context"

// Role says which routes a key may call.
type Role uint8

// The roles.
const (
	// User is for S3 clients.
	User Role = iota
	// Service is for processors and peers, which call the backbeat routes.
	Service
)

// Key is a pair of credentials and its role.
type Key struct {
	AccessKey string
	SecretKey string
	Role      Role
}

// String leaves the secret out, so that printing a Key is safe.
func (k Key) String() string { return k.AccessKey }

// Keys finds the key that a request names.
type Keys interface {
	// Lookup returns false if there is no such key, and an error only if it cannot tell.
	// It is called for every request, concurrently.
	Lookup(ctx context.Context, accessKey string) (Key, bool, error)
}

// StaticKeys is a short, fixed list of keys. Of two with the same access key, the first counts.
type StaticKeys []Key

// Lookup implements Keys.
func (s StaticKeys) Lookup(_ context.Context, accessKey string) (Key, bool, error) {
	for _, key := range s {
		if key.AccessKey == accessKey {
			return key, true, nil
		}
	}
	return Key{}, false, nil
}
