package auth

import (
	"cmp"
	"context"
	"crypto/hmac"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/s3error"
)

const maxSkew = 15 * time.Minute

// Verified is a request whose signature is good. Its body is not vouched for until it has been read.
type Verified struct {
	Key Key
	// Query is the query that was signed, less a presigned URL's own parameters; nil if there was none.
	// Use it and not URL.Query, which drops a parameter that holds a bare semicolon.
	Query url.Values
	// Body is the payload, without aws-chunked framing. Commit nothing until it returns io.EOF: a body that fails
	// a check ends in an *s3error.Error instead, and does so short of Size bytes unless Size is 0.
	Body io.Reader
	// Size is the length of Body, or -1 if the client did not give it.
	Size int64
	// TrailerName is the lower-case header of the checksum that follows the body, or "" if none does.
	// It is the Header of a checksum.Algorithm, and is known before the body is read.
	TrailerName string

	trailerValue string
}

// TrailerValue returns the trailing checksum as it was sent, once Body has returned io.EOF, and "" until then.
// Comparing it with the bytes is the caller's job, as it is for a checksum sent in a header.
func (v *Verified) TrailerValue() string { return v.trailerValue }

// Verifier checks the signatures of incoming requests. It is safe for concurrent use.
type Verifier struct {
	keys        Keys
	now         func() time.Time
	signingKeys keyCache
}

// NewVerifier returns a Verifier that accepts the given keys, in any region.
func NewVerifier(keys Keys, now func() time.Time) *Verifier {
	return &Verifier{keys: keys, now: now}
}

// Verify checks a request as the server received it, before any rewriting of its URL or host.
// It changes nothing and reads none of the body, so a refusal precedes "100 Continue".
// Every error is, or wraps, an *s3error.Error.
func (v *Verifier) Verify(r *http.Request) (*Verified, error) {
	query, err := parseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, err
	}
	c, err := readClaim(r, query)
	if err != nil {
		return nil, err
	}
	if err := checkTime(&c, v.now()); err != nil {
		return nil, err
	}
	if err := checkCoverage(&c, r.Header); err != nil {
		return nil, err
	}
	signedPayload, payload, err := payloadOf(&c, r.Header, query)
	if err != nil {
		return nil, err
	}
	key, err := v.lookup(r.Context(), c.accessKey)
	if err != nil {
		return nil, err
	}

	query.Del(querySignature)
	canonical := canonicalRequest{request: r, query: query, headers: c.headers, payload: signedPayload}
	signingKey, cached := v.signingKeys.get(key.SecretKey, c.scope)
	if err := checkSignature(&c, signingKey, canonical); err != nil {
		return nil, err
	}
	// Only now, so that a sender without the secret cannot churn the cache.
	if !cached {
		v.signingKeys.put(key.SecretKey, c.scope, signingKey)
	}

	if c.presigned {
		for _, name := range presignedParameters() {
			query.Del(name)
		}
		query.Del(queryPayload)
	}
	verified := &Verified{Key: key, Query: query}
	if err := verified.openBody(r, payload, &c, signingKey); err != nil {
		return nil, err
	}
	return verified, nil
}

func (v *Verifier) lookup(ctx context.Context, accessKey string) (Key, error) {
	key, found, err := v.keys.Lookup(ctx, accessKey)
	if err != nil {
		// The cause is for the log; the client sees only the coded error.
		return Key{}, fmt.Errorf("%w: %w", s3error.New(s3error.ServiceUnavailable, "Access keys cannot be read now; try again."), err)
	}
	// Anyone can sign with an empty secret. The name is not quoted, as users do swap it with the secret.
	if !found || key.SecretKey == "" {
		return Key{}, s3error.New(s3error.InvalidAccessKeyID, "The access key is not known to this gateway.")
	}
	return key, nil
}

func checkTime(c *claim, now time.Time) error {
	age := now.Sub(c.time)
	switch {
	case !c.presigned && age.Abs() > maxSkew:
		return s3error.New(s3error.RequestTimeTooSkewed,
			"The request's time, %s, is over %.0f minutes from the server's, %s: check both clocks.",
			c.stamp, maxSkew.Minutes(), now.UTC().Format(stampLayout))
	case c.presigned && age < -maxSkew:
		return s3error.New(s3error.AccessDenied, "Request is not valid yet: it is dated %s, and the server's time is %s.",
			c.stamp, now.UTC().Format(stampLayout))
	case c.presigned && age > c.lifetime:
		return errExpired(c.time.Add(c.lifetime), now)
	default:
		return nil
	}
}

// checkCoverage refuses an unsigned header that would change what an S3 or backbeat route does.
func checkCoverage(c *claim, header http.Header) error {
	for name := range header {
		directs := strings.HasPrefix(name, "X-Amz-") || strings.HasPrefix(name, "X-Scal-")
		// The payload's hash has a line of its own in the canonical request.
		if directs && name != headerPayload && !c.signs(name) {
			return s3error.New(s3error.AccessDenied,
				"The header %.128q is present but not signed: sign it or leave it out.", strings.ToLower(name))
		}
	}
	return nil
}

// payloadOf returns the payload line of the canonical request, and the value that says how to read the body.
// They differ only when a presigned URL's user volunteers a hash that its maker did not sign.
func payloadOf(c *claim, header http.Header, query url.Values) (signed, payload string, err error) {
	payload = header.Get(headerPayload)
	switch {
	case !c.presigned && payload == "":
		return "", "", s3error.New(s3error.InvalidRequest,
			"The header x-amz-content-sha256 is missing: send the body's SHA-256 in hex, or %s.", UnsignedPayload)
	case !c.presigned, payload != "" && c.signs(headerPayload):
		return payload, payload, nil
	}
	signed = cmp.Or(query.Get(queryPayload), UnsignedPayload)
	if signed != UnsignedPayload || payload == "" {
		payload = signed
	}
	return signed, payload, nil
}

func checkSignature(c *claim, key digest, canonical canonicalRequest) error {
	for _, d := range [...]dialect{{}, {pathAsSent: true}, {keepTabs: true}, {pathAsSent: true, keepTabs: true}} {
		want := signRequest(key, c.stamp, c.scope, canonical.hash(d))
		if hmac.Equal(want[:], c.signature[:]) {
			return nil
		}
	}
	for _, name := range c.headers {
		if len(headerValues(canonical.request, name)) == 0 {
			return s3error.New(s3error.SignatureDoesNotMatch,
				"The signature covers the header %.128q, which did not arrive: send it, and check that no proxy drops it.", name)
		}
	}
	return s3error.New(s3error.SignatureDoesNotMatch,
		"The signature does not match the request: check the secret key, and that no proxy alters the host, URL or signed headers.")
}
