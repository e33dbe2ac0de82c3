package auth

import (
	"net/http"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/s3error"
)

// headerClaim reads the claim of a request that has an Authorization header.
func headerClaim(header http.Header) (claim, error) {
	if len(header["Authorization"]) > 1 {
		return claim{}, s3error.New(s3error.AuthorizationHeaderMalformed, "The request has more than one Authorization header.")
	}
	c, err := parseAuthorization(header.Get("Authorization"))
	if err != nil {
		return claim{}, err
	}
	stamp, signed, ok := signingTime(header)
	if !ok {
		return claim{}, s3error.New(s3error.AccessDenied,
			"A signed request needs a valid x-amz-date header (YYYYMMDDTHHMMSSZ), or else a valid Date header.")
	}
	err = c.setTime(stamp, signed, s3error.AuthorizationHeaderMalformed)
	return c, err
}

// parseAuthorization never quotes the whole header in an error: another scheme's may be a password.
func parseAuthorization(value string) (claim, error) {
	scheme, rest, _ := strings.Cut(value, " ")
	switch scheme {
	case algorithm:
	case algorithmV4a:
		return claim{}, errVersion4a()
	case "AWS":
		return claim{}, errVersion2()
	default:
		return claim{}, s3error.New(s3error.InvalidArgument, "The authorization type is not supported: sign with %s.", algorithm)
	}

	var credential, signedHeaders, signature string
	for field := range strings.SplitSeq(rest, ",") {
		name, text, _ := strings.Cut(strings.TrimSpace(field), "=")
		switch name {
		case "Credential":
			credential = text
		case "SignedHeaders":
			signedHeaders = text
		case "Signature":
			signature = text
		}
	}
	if credential == "" || signedHeaders == "" || signature == "" || strings.Count(rest, ",") != 2 {
		return claim{}, s3error.New(s3error.AuthorizationHeaderMalformed,
			"The Authorization header must have Credential, SignedHeaders and Signature, once each, between commas.")
	}
	return parseClaim(credential, signedHeaders, signature, s3error.AuthorizationHeaderMalformed)
}

func signingTime(header http.Header) (stamp string, signed time.Time, ok bool) {
	if stamp = header.Get("X-Amz-Date"); stamp != "" {
		signed, ok = parseStamp(stamp)
		return stamp, signed, ok
	}
	// The second layout is botocore's, which writes the zone as -0000.
	for _, layout := range [...]string{http.TimeFormat, time.RFC1123Z, stampLayout} {
		if signed, err := time.Parse(layout, header.Get("Date")); err == nil {
			return signed.UTC().Format(stampLayout), signed, true
		}
	}
	return "", time.Time{}, false
}
