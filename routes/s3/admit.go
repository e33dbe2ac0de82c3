package s3

import (
	"net/http"
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/schemas"
)

// The headers that are admitted only with a value that asks for what is so anyway.
const (
	headerACL                = "X-Amz-Acl"
	headerStorageClass       = "X-Amz-Storage-Class"
	headerObjectLock         = "X-Amz-Bucket-Object-Lock-Enabled"
	headerOwnership          = "X-Amz-Object-Ownership"
	headerNamespace          = "X-Amz-Bucket-Namespace"
	headerOptionalAttributes = "X-Amz-Optional-Object-Attributes"  // no object has a restore status
	headerBypassRetention    = "X-Amz-Bypass-Governance-Retention" // no object has a retention
)

const standardClass = "STANDARD"

func notImplemented(feature string) error {
	return s3error.New(s3error.NotImplemented, "%s is not supported.", feature)
}

// admit refuses a call that carries anything which the operation would not act on.
func (op *operation) admit(c *call) error {
	for name, values := range c.verified.Query {
		switch {
		case name == "x-id": // the SDKs' name for the operation
		case name != op.selector && !slices.Contains(op.query, name):
			return refuseParameter(op, name)
		case len(values) > 1:
			return s3error.New(s3error.InvalidArgument, "The parameter %q is given twice.", name)
		case name == "versionId" && values[0] == "":
			return s3error.New(s3error.InvalidArgument, "The versionId is empty: leave it out for the current version.")
		}
	}
	for name := range c.request.Header {
		if !directs(op.method, name) {
			continue
		}
		entry := name
		if strings.HasPrefix(name, metaPrefix) {
			entry = metaPrefix
		}
		if !slices.Contains(op.headers, entry) {
			return refuseHeader(op, strings.ToLower(name))
		}
		if err := admitValue(name, c.header(name)); err != nil {
			return err
		}
	}
	return nil
}

// directs reports whether a header asks something of the operation itself.
func directs(method, name string) bool {
	switch name {
	case "X-Amz-Date", "X-Amz-Content-Sha256", "X-Amz-Decoded-Content-Length", "X-Amz-Trailer":
		return false // the verifier has acted on these
	case "X-Amz-User-Agent", "X-Amz-Api-Version", "X-Amz-Te", "X-Amz-Request-Payer":
		return false // these describe the client: what it is, what it can read, that it would pay
	case "If-Match", "If-None-Match", "If-Unmodified-Since", "Content-Range":
		return method != http.MethodGet && method != http.MethodHead // a write must not go ahead without them
	default:
		return strings.HasPrefix(name, amzPrefix)
	}
}

func admitValue(name, value string) error {
	var feature string
	switch {
	case name == headerACL && !isCannedACL(value):
		return s3error.New(s3error.InvalidArgument, "%.64q is not a canned ACL: use private.", value)
	case name == headerACL && value != "private" && value != "bucket-owner-full-control":
		feature = "An ACL other than private"
	case name == headerStorageClass && !schemas.IsStorageClass(value):
		return s3error.New(s3error.InvalidStorageClass, "%.64q is not a storage class: use %s.", value, standardClass)
	case name == headerStorageClass && value != standardClass:
		feature = "A storage class other than " + standardClass
	case name == headerObjectLock && !strings.EqualFold(value, "false"):
		feature = "Object Lock"
	case name == headerOwnership && value != ownerEnforced:
		feature = "Object ownership other than " + ownerEnforced
	case name == headerNamespace && value != "global":
		feature = "A bucket namespace other than global"
	case name == headerOptionalAttributes && value != "RestoreStatus":
		feature = "This optional attribute"
	default:
		return nil
	}
	return s3error.New(s3error.NotImplemented, "%s is not supported (%s: %.64q).", feature, strings.ToLower(name), value)
}

func isCannedACL(name string) bool {
	return slices.Contains([]string{
		"private", "public-read", "public-read-write", "authenticated-read", "aws-exec-read", "bucket-owner-read",
		"bucket-owner-full-control", "log-delivery-write",
	}, name)
}

func refuseParameter(op *operation, name string) error {
	return s3error.New(s3error.NotImplemented, "The subresource or parameter %.64q is not supported in a %s of this resource.", name, op.method)
}

func refuseHeader(op *operation, name string) error {
	for _, feature := range [...]struct{ mark, name string }{
		{"server-side-encryption", "Server-side encryption"},
		{"object-lock", "Object Lock"},
		{"x-amz-grant-", "Granting access by ACL"},
		{"x-amz-website-redirect", "A website redirect"},
		{"x-amz-mfa", "MFA delete"},
		{"x-amz-write-offset", "Appending to an object"},
		{"expected-bucket-owner", "Checking the owner's account"},
	} {
		if strings.Contains(name, feature.mark) && !strings.HasPrefix(name, metaHeader) {
			return s3error.New(s3error.NotImplemented, "%s is not supported (the header %.128q).", feature.name, name)
		}
	}
	return s3error.New(s3error.NotImplemented, "The header %.128q is not supported in %s.", name, op.name)
}
