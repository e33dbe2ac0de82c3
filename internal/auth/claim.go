package auth

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/s3error"
)

const (
	algorithmV4a = "AWS4-ECDSA-P256-SHA256"

	// maxCredentialLength bounds what one entry of the key cache holds.
	maxCredentialLength = 512
)

// claim is what a request says about its own signature, before any of it is believed.
type claim struct {
	accessKey string
	scope     scope
	headers   []string
	signature digest
	time      time.Time
	stamp     string // time, as the string to sign has it

	presigned bool
	lifetime  time.Duration // of a presigned URL
}

// readClaim finds the request's signature, and refuses by name the ways of signing that are not supported.
func readClaim(r *http.Request, query url.Values) (claim, error) {
	inHeader := r.Header.Get("Authorization") != ""
	inQuery := query.Has(queryAlgorithm) || query.Has(queryCredential) || query.Has(querySignature)
	switch {
	case inHeader && inQuery:
		return claim{}, errSignedTwice()
	case r.Header.Get("X-Amz-Security-Token") != "" || query.Get("X-Amz-Security-Token") != "":
		return claim{}, errSessionToken()
	case inHeader:
		return headerClaim(r.Header)
	case inQuery:
		return presignedClaim(query)
	case query.Has(queryAccessKeyV2):
		return claim{}, errVersion2()
	default:
		return claim{}, s3error.New(s3error.AccessDenied, "Anonymous access is not allowed: sign the request with an access key.")
	}
}

func errSignedTwice() error {
	return s3error.New(s3error.InvalidArgument, "The request is signed twice: send the Authorization header or a presigned URL, not both.")
}

func errSessionToken() error {
	return s3error.New(s3error.InvalidToken,
		"Session tokens are not supported: use an access key and its secret alone, and unset AWS_SESSION_TOKEN.")
}

func errExpired(until, now time.Time) error {
	return s3error.New(s3error.AccessDenied, "Request has expired: it was valid until %s, and the server's time is %s.",
		until.UTC().Format(stampLayout), now.UTC().Format(stampLayout))
}

func errVersion2() error {
	return s3error.New(s3error.InvalidRequest,
		"This route does not take Signature Version 2. Please use %s (in boto3, set signature_version to s3v4).", algorithm)
}

func errVersion4a() error {
	return s3error.New(s3error.NotImplemented,
		"Signature Version 4A is not supported: sign with %s, for any one region.", algorithm)
}

// parseClaim reads the three fields that the header and the URL share. Its errors carry the code malformed.
func parseClaim(credential, signedHeaders, signature string, malformed s3error.Code) (claim, error) {
	var c claim
	// An access key may hold slashes, so the scope is taken from the right.
	var fields [4]string
	c.accessKey = credential
	for i := len(fields) - 1; i >= 0; i-- {
		slash := strings.LastIndexByte(c.accessKey, '/')
		if slash <= 0 || len(credential) > maxCredentialLength {
			return claim{}, s3error.New(malformed,
				"The credential must be ACCESS_KEY/YYYYMMDD/REGION/s3/aws4_request, in at most %d bytes.", maxCredentialLength)
		}
		c.accessKey, fields[i] = c.accessKey[:slash], c.accessKey[slash+1:]
	}
	c.scope = scope{day: fields[0], region: fields[1]}
	if fields[2] != service {
		return claim{}, s3error.New(malformed, "The credential is for the service %.64q, but this endpoint is %q.", fields[2], service)
	}
	if fields[3] != terminator {
		return claim{}, s3error.New(malformed, "The credential must end in %q, not %.64q.", terminator, fields[3])
	}

	// Order allows a binary search, and a repeated name would multiply what has to be hashed.
	c.headers = strings.Split(signedHeaders, ";")
	previous := ""
	for _, name := range c.headers {
		if name <= previous || name != strings.ToLower(name) {
			return claim{}, s3error.New(malformed, "SignedHeaders must be lower-case names, sorted, each given once.")
		}
		previous = name
	}
	if !c.signs("host") {
		return claim{}, s3error.New(s3error.AccessDenied, "The host header is not signed: add it to SignedHeaders.")
	}

	var ok bool
	if c.signature, ok = parseDigest(signature); !ok {
		return claim{}, s3error.New(s3error.SignatureDoesNotMatch, "The signature is not 64 hex digits.")
	}
	return c, nil
}

// setTime records when the request was signed, which must be on the day of its scope.
func (c *claim) setTime(stamp string, signed time.Time, malformed s3error.Code) error {
	c.stamp, c.time = stamp, signed
	if day := stamp[:dayLength]; day != c.scope.day {
		return s3error.New(malformed, "The credential's date %.16q is not the request's, %q.", c.scope.day, day)
	}
	return nil
}

func parseStamp(stamp string) (time.Time, bool) {
	t, err := time.Parse(stampLayout, stamp)
	// The length rules out the fraction of a second that time.Parse would let by.
	return t, err == nil && len(stamp) == len(stampLayout)
}

// signs reports whether the signature covers a header, named in any letter case.
func (c *claim) signs(name string) bool {
	_, found := slices.BinarySearchFunc(c.headers, name, compareToLowered)
	return found
}

// compareToLowered is strings.Compare(lower, strings.ToLower(name)) for ASCII, without the copy.
func compareToLowered(lower, name string) int {
	for i := range min(len(lower), len(name)) {
		c := name[i]
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		if lower[i] != c {
			return int(lower[i]) - int(c)
		}
	}
	return len(lower) - len(name)
}
