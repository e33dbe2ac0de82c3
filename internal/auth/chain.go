package auth

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"hash"
)

// chain checks the signatures of an aws-chunked body. Each covers the one before, back to the request's own,
// so chunks cannot be dropped, reordered or taken from another request.
type chain struct {
	stamp    string
	scope    scope
	previous digest
	mac      hash.Hash
	data     hash.Hash // of what the next signature covers
	scratch  []byte
}

func newChain(c *claim, key digest) *chain {
	return &chain{
		stamp:    c.stamp,
		scope:    c.scope,
		previous: c.signature,
		mac:      hmac.New(sha256.New, key[:]),
		data:     sha256.New(),
		scratch:  make([]byte, 0, 320),
	}
}

// acceptChunk reports whether signature is that of the data written since the last signature.
func (c *chain) acceptChunk(signature digest) bool {
	return c.accept(algorithm+"-PAYLOAD", emptyHash+"\n", signature)
}

// acceptTrailer reports whether signature is that of the trailer.
func (c *chain) acceptTrailer(name, value string, signature digest) bool {
	c.data.Write([]byte(name + ":" + value + "\n"))
	return c.accept(algorithm+"-TRAILER", "", signature)
}

func (c *chain) accept(kind, filler string, signature digest) bool {
	b := appendPreamble(c.scratch, kind, c.stamp, c.scope)
	b = append(hex.AppendEncode(b, c.previous[:]), '\n')
	b = append(b, filler...)
	c.mac.Reset()
	c.mac.Write(b)

	sum := digest(c.data.Sum(b[:0]))
	c.data.Reset()
	c.mac.Write(hex.AppendEncode(b[:0], sum[:]))

	c.previous = signature
	return hmac.Equal(c.mac.Sum(b[:0]), signature[:])
}
