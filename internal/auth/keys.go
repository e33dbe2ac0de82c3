// Package auth owns AWS's signatures: who sent a request, whether its body is the one that was signed,
// and the signing of our own requests.
package auth

import (
	"context"
	"slices"
)

// Role says which routes a key may call.
type Role uint8

// The roles.
const (
	// User is for S3 clients.
	User Role = iota
	// Service is for processors and peers, which call the backbeat routes.
	Service
)

// Key is a pair of credentials and what it may do.
type Key struct {
	AccessKey string
	SecretKey string
	Role      Role
	// ReadOnly and Buckets limit a User. Without Buckets it reaches all.
	ReadOnly bool
	Buckets  []string
}

// Limited reports whether the key reaches only some buckets.
func (k Key) Limited() bool { return len(k.Buckets) > 0 }

// Reaches reports whether the key may be used on a bucket.
func (k Key) Reaches(bucket string) bool { return !k.Limited() || slices.Contains(k.Buckets, bucket) }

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
	key, found := s.Find(accessKey)
	return key, found, nil
}

// Find returns the key with an access key, if there is one.
func (s StaticKeys) Find(accessKey string) (Key, bool) {
	for _, key := range s {
		if key.AccessKey == accessKey {
			return key, true
		}
	}
	return Key{}, false
}
