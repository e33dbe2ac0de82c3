package keys

import (
	"errors"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// The limits keep small the row that every request with the key reads.
const (
	maxNameLength = 64
	maxBuckets    = 100
)

// Validate returns the *schemas.Error with which Create would refuse a spec, or nil.
func Validate(spec schemas.KeySpec) error {
	switch {
	case strings.TrimSpace(spec.Name) == "" || utf8.RuneCountInString(spec.Name) > maxNameLength:
		return refuse("a key needs a name of 1 to %d characters", maxNameLength)
	case !utf8.ValidString(spec.Name) || strings.ContainsFunc(spec.Name, func(r rune) bool { return !unicode.IsPrint(r) }):
		return refuse("a key's name must be printable UTF-8")
	case spec.Service && (spec.ReadOnly || spec.Buckets != nil):
		return refuse("a service key cannot be limited to buckets or to reading")
	case spec.Buckets != nil && len(spec.Buckets) == 0:
		// A script's empty list must not become a key for everything.
		return refuse("the list of buckets is empty; leave it out for a key that reaches all buckets")
	case len(spec.Buckets) > maxBuckets:
		return refuse("a key can be limited to at most %d buckets", maxBuckets)
	}
	for _, bucket := range spec.Buckets {
		if cause, bad := errors.AsType[*s3error.Error](gateway.ValidateBucketName(bucket)); bad {
			return refuse("%.64q cannot be a bucket. %s", bucket, cause.Message)
		}
	}
	return nil
}

func grantOf(spec schemas.KeySpec) (metadata.Grant, error) {
	buckets := slices.Compact(slices.Sorted(slices.Values(spec.Buckets)))
	return metadata.Grant{Service: spec.Service, ReadOnly: spec.ReadOnly, Buckets: buckets}, Validate(spec)
}

func refuse(format string, args ...any) error {
	return schemas.Errorf(schemas.Refused, schemas.CodeBadRequest, format, args...)
}
