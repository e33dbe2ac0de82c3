package auth

import (
	"net/url"
	"strconv"
	"time"

	"github.com/afterbeat/afterbeat/internal/s3error"
)

const (
	queryAlgorithm     = "X-Amz-Algorithm"
	queryCredential    = "X-Amz-Credential"
	queryDate          = "X-Amz-Date"
	queryExpires       = "X-Amz-Expires"
	querySignedHeaders = "X-Amz-SignedHeaders"
	querySignature     = "X-Amz-Signature"
	queryPayload       = "X-Amz-Content-Sha256"

	maxLifetimeSeconds = 7 * 24 * 60 * 60
)

func presignedParameters() [6]string {
	return [...]string{queryAlgorithm, queryCredential, queryDate, queryExpires, querySignedHeaders, querySignature}
}

// presignedClaim reads the claim of a presigned URL.
func presignedClaim(query url.Values) (claim, error) {
	const malformed = s3error.AuthorizationQueryParametersError
	for _, name := range presignedParameters() {
		if len(query[name]) != 1 {
			return claim{}, s3error.New(malformed, "A presigned URL needs the parameter %s exactly once.", name)
		}
	}
	switch query.Get(queryAlgorithm) {
	case algorithm:
	case algorithmV4a:
		return claim{}, errVersion4a()
	default:
		return claim{}, s3error.New(malformed, "%s must be %s.", queryAlgorithm, algorithm)
	}
	seconds, err := strconv.ParseUint(query.Get(queryExpires), 10, 32)
	if err != nil || seconds > maxLifetimeSeconds {
		return claim{}, s3error.New(malformed, "%s must be a number of seconds from 0 to %d (a week).", queryExpires, maxLifetimeSeconds)
	}
	stamp := query.Get(queryDate)
	signed, ok := parseStamp(stamp)
	if !ok {
		return claim{}, s3error.New(malformed, "%s must have the form YYYYMMDDTHHMMSSZ.", queryDate)
	}

	c, err := parseClaim(query.Get(queryCredential), query.Get(querySignedHeaders), query.Get(querySignature), malformed)
	if err != nil {
		return claim{}, err
	}
	c.presigned, c.lifetime = true, time.Duration(seconds)*time.Second
	err = c.setTime(stamp, signed, malformed)
	return c, err
}
