package auth

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"strings"
	"sync"
)

const (
	algorithm   = "AWS4-HMAC-SHA256"
	service     = "s3"
	terminator  = "aws4_request"
	stampLayout = "20060102T150405Z"
	dayLength   = len("20060102")

	maxCachedKeys = 1024
)

// digest is a SHA-256 or an HMAC-SHA256: a hash, a signature or a signing key.
type digest = [sha256.Size]byte

func parseDigest[T string | []byte](text T) (d digest, ok bool) {
	if len(text) != hex.EncodedLen(len(d)) {
		return d, false
	}
	_, err := hex.Decode(d[:], []byte(text))
	return d, err == nil
}

// scope is the day and the region that a signing key is good for.
type scope struct {
	day    string
	region string
}

func (s scope) appendTo(b []byte) []byte {
	b = append(b, s.day...)
	b = append(b, '/')
	b = append(b, s.region...)
	return append(b, "/"+service+"/"+terminator...)
}

func (s scope) signingKey(secret string) digest {
	key := []byte("AWS4" + secret)
	for _, step := range [...]string{s.day, s.region, service, terminator} {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(step))
		key = mac.Sum(nil)
	}
	return digest(key)
}

// appendPreamble appends the three lines that open every string to sign.
func appendPreamble(b []byte, kind, stamp string, s scope) []byte {
	b = append(append(b, kind...), '\n')
	b = append(append(b, stamp...), '\n')
	return append(s.appendTo(b), '\n')
}

// signRequest returns the signature of the canonical request that has the given hash.
func signRequest(key digest, stamp string, s scope, request digest) digest {
	b := appendPreamble(make([]byte, 0, 160), algorithm, stamp, s)
	mac := hmac.New(sha256.New, key[:])
	mac.Write(hex.AppendEncode(b, request[:]))
	return digest(mac.Sum(b[:0]))
}

// keyCache spares a request the four HMACs that derive its signing key. Its zero value is ready.
type keyCache struct {
	mu   sync.RWMutex
	keys map[keyOrigin]digest
}

// keyOrigin holds the secret and not the access key, so that a changed secret takes effect at once.
type keyOrigin struct {
	secret string
	scope  scope
}

// get returns the signing key, and whether it was in the cache.
func (c *keyCache) get(secret string, s scope) (digest, bool) {
	c.mu.RLock()
	key, cached := c.keys[keyOrigin{secret, s}]
	c.mu.RUnlock()
	if !cached {
		key = s.signingKey(secret)
	}
	return key, cached
}

func (c *keyCache) put(secret string, s scope, key digest) {
	// The scope is a slice of a request's header, which the cache must not keep alive.
	s = scope{day: strings.Clone(s.day), region: strings.Clone(s.region)}
	c.mu.Lock()
	defer c.mu.Unlock()
	// Starting afresh sheds past days, at the price of one derivation for each key still in use.
	if c.keys == nil || len(c.keys) >= maxCachedKeys {
		c.keys = make(map[keyOrigin]digest)
	}
	c.keys[keyOrigin{secret, s}] = key
}
