package gateway

import (
	"net/netip"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/afterbeat/afterbeat/internal/replicas"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// AWS's limits, since a version has to fit at a site too.
const (
	maxMetadataBytes = 2 << 10
	maxHeaderBytes   = 4 << 10 // the content headers together
	maxTags          = 10
	maxTagName       = 128
	maxTagValue      = 256
	maxPutBytes      = 5 << 30 // one PUT, copy by stream, or part
	minPartBytes     = 5 << 20
	maxObjectBytes   = 5 << 40
)

// ValidateBucketName returns an *s3error.Error if no bucket can have the name.
func ValidateBucketName(name string) error {
	var cause string
	_, notAddress := netip.ParseAddr(name)
	switch {
	case len(name) < 3 || len(name) > 63:
		cause = "must be 3 to 63 characters long"
	case strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789.-") != "":
		cause = "may hold only lower-case letters, digits, dots and hyphens"
	case strings.Trim(name, ".-") != name || strings.Contains(name, "..") || strings.Contains(name, ".-") || strings.Contains(name, "-."):
		cause = "must have a letter or digit at each end, and on each side of a dot"
	case notAddress == nil:
		cause = "must not be an IP address"
	default:
		return nil
	}
	return s3error.New(s3error.InvalidBucketName, "A bucket name %s.", cause)
}

// ValidateKey returns an *s3error.Error if no object can have the key.
func ValidateKey(key string) error { return Ref{Key: key}.validate() }

func (r Ref) validate() error {
	_, isStamp := metadata.ParseStamp(r.VersionID)
	switch {
	case r.Key == "":
		return s3error.New(s3error.InvalidArgument, "The key is empty.")
	case len(r.Key) > schemas.MaxKeyBytes:
		return s3error.New(s3error.KeyTooLongError, "The key has %d bytes, and the limit is %d.", len(r.Key), schemas.MaxKeyBytes)
	case !utf8.ValidString(r.Key):
		return s3error.New(s3error.InvalidURI, "The key is not valid UTF-8.")
	case !isStamp && r.VersionID != "" && r.VersionID != schemas.NullVersion:
		return s3error.New(s3error.InvalidArgument, "Invalid version id specified.")
	}
	return nil
}

// ownAttributes checks what a client wants stored. It drops the metadata that a read derives from
// the replicas, which clients that copy by HEAD and PUT send back.
func (g *Gateway) ownAttributes(a schemas.Attributes) (schemas.Attributes, error) {
	a.Metadata = slices.DeleteFunc(slices.Clone(a.Metadata), func(item schemas.Pair) bool {
		return slices.ContainsFunc(g.sites, func(site replicas.Site) bool {
			return item.Name == statusMetadata(site.Name) || item.Name == versionMetadata(site.Name)
		})
	})
	slices.SortFunc(a.Metadata, byName)
	size := 0
	for _, item := range a.Metadata {
		if item.Name == "" || !utf8.ValidString(item.Value) {
			return a, s3error.New(s3error.InvalidArgument, "The metadata %q needs a name, and a value in UTF-8.", item.Name)
		}
		size += len(item.Name) + len(item.Value)
	}
	if size > maxMetadataBytes {
		return a, s3error.New(s3error.MetadataTooLarge, "The user metadata has %d bytes, and the limit is %d.", size, maxMetadataBytes)
	}
	size = 0
	for _, header := range [...]string{a.ContentType, a.ContentEncoding, a.ContentDisposition, a.ContentLanguage, a.CacheControl, a.Expires} {
		if size += len(header); !utf8.ValidString(header) {
			return a, s3error.New(s3error.InvalidArgument, "A content header is not valid UTF-8.")
		}
	}
	if size > maxHeaderBytes {
		return a, s3error.New(s3error.MetadataTooLarge, "The content headers have %d bytes, and the limit is %d.", size, maxHeaderBytes)
	}
	var err error
	a.Tags, err = ownTags(a.Tags)
	return a, err
}

// ownTags checks tags, and returns them sorted.
func ownTags(tags []schemas.Pair) ([]schemas.Pair, error) {
	if len(tags) > maxTags {
		return nil, s3error.New(s3error.InvalidTag, "There are %d tags, and the limit is %d.", len(tags), maxTags)
	}
	tags = slices.SortedFunc(slices.Values(tags), byName)
	for i, tag := range tags {
		switch {
		case !utf8.ValidString(tag.Name) || !utf8.ValidString(tag.Value) || strings.ContainsFunc(tag.Name+tag.Value, func(r rune) bool { return r < ' ' }):
			return nil, s3error.New(s3error.InvalidTag, "A tag must be UTF-8 without control characters.")
		case tag.Name == "" || utf8.RuneCountInString(tag.Name) > maxTagName:
			return nil, s3error.New(s3error.InvalidTag, "A tag's key must have 1 to %d characters.", maxTagName)
		case utf8.RuneCountInString(tag.Value) > maxTagValue:
			return nil, s3error.New(s3error.InvalidTag, "The value of the tag %q has more than %d characters.", tag.Name, maxTagValue)
		case i > 0 && tag.Name == tags[i-1].Name:
			return nil, s3error.New(s3error.InvalidTag, "The tag %q is given twice.", tag.Name)
		}
	}
	return tags, nil
}

func byName(a, b schemas.Pair) int { return strings.Compare(a.Name, b.Name) }
