package auth

import (
	"encoding/hex"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"
)

// Signer signs outgoing requests by header. It is safe for concurrent use.
type Signer struct {
	accessKey   string
	secretKey   string
	region      string
	signingKeys keyCache
}

// NewSigner returns a Signer for one key and region.
func NewSigner(accessKey, secretKey, region string) *Signer {
	return &Signer{accessKey: accessKey, secretKey: secretKey, region: region}
}

// Sign sets the request's Authorization, X-Amz-Date and X-Amz-Content-Sha256 headers, in place of any it has.
// payloadHash is the body's SHA-256 in hex, or UnsignedPayload. Set the other headers first, with Header.Set or Add.
// It fails only if the query is malformed.
func (s *Signer) Sign(r *http.Request, payloadHash string, now time.Time) error {
	query, err := parseQuery(r.URL.RawQuery)
	if err != nil {
		return fmt.Errorf("sign request: %w", err)
	}
	stamp := now.UTC().Format(stampLayout)
	r.Header.Set("X-Amz-Date", stamp)
	r.Header.Set(headerPayload, payloadHash)

	sc := scope{day: stamp[:dayLength], region: s.region}
	key, cached := s.signingKeys.get(s.secretKey, sc)
	if !cached {
		s.signingKeys.put(s.secretKey, sc, key)
	}
	canonical := canonicalRequest{request: r, query: query, headers: headersToSign(r), payload: payloadHash}
	signature := signRequest(key, stamp, sc, canonical.hash(dialect{}))

	b := append(make([]byte, 0, 512), algorithm+" Credential="...)
	b = sc.appendTo(append(append(b, s.accessKey...), '/'))
	b = appendNames(append(b, ", SignedHeaders="...), canonical.headers)
	b = hex.AppendEncode(append(b, ", Signature="...), signature[:])
	r.Header.Set("Authorization", string(b))
	return nil
}

func headersToSign(r *http.Request) []string {
	names := append(make([]string, 0, len(r.Header)+2), "host")
	if r.ContentLength > 0 {
		names = append(names, "content-length")
	}
	for name := range r.Header {
		switch name {
		case "Authorization", "Host", "Content-Length":
		case "Accept-Encoding", "Connection", "Expect", "Trailer", "Transfer-Encoding", "User-Agent":
			// The transport or a proxy may change these.
		default:
			names = append(names, strings.ToLower(name))
		}
	}
	slices.Sort(names)
	return names
}
