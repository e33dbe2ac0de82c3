package s3

import (
	"context"
	"encoding/base64"
	"maps"
	"net/http"
	"net/url"
	"strings"

	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/afterbeat/afterbeat/schemas"
)

// tokenMarks are the characters of a header name beside letters and digits.
const tokenMarks = "!#$%&'*+-.^_`|~"

// attributeHeaders is the middleware that puts a version's attributes on a request. The SDK's own
// fields will not do: they take only a date for Expires, and invent a Content-Type.
type attributeHeaders http.Header

func newAttributeHeaders(attributes schemas.Attributes) (attributeHeaders, error) {
	header := http.Header{}
	for _, field := range [...]schemas.Pair{
		{Name: "Content-Type", Value: attributes.ContentType},
		{Name: "Content-Encoding", Value: attributes.ContentEncoding},
		{Name: "Content-Disposition", Value: attributes.ContentDisposition},
		{Name: "Content-Language", Value: attributes.ContentLanguage},
		{Name: "Cache-Control", Value: attributes.CacheControl},
		{Name: "Expires", Value: attributes.Expires},
		{Name: "X-Amz-Tagging", Value: encodeTags(attributes.Tags)},
	} {
		if strings.ContainsFunc(field.Value, func(r rune) bool { return (r < ' ' && r != '\t') || r == 0x7f }) {
			return nil, schemas.Errorf(schemas.Refused, "InvalidArgument", "%s holds a control character, which HTTP cannot carry", field.Name)
		}
		if field.Value != "" {
			header.Set(field.Name, field.Value)
		}
	}
	for _, item := range attributes.Metadata {
		if !isMadeOf(item.Name, tokenMarks) {
			return nil, schemas.Errorf(schemas.Refused, "InvalidArgument", "the metadata name %q cannot be a header name", item.Name)
		}
	}
	for _, item := range protect(attributes) {
		header.Set(metaPrefix+item.Name, encodeMetadata(item.Value))
	}
	return attributeHeaders(header), nil
}

// storage adds how the site is to keep a new object. Parts take it from their upload.
func (s *Site) storage(header http.Header) http.Header {
	for _, field := range [...]schemas.Pair{
		{Name: "X-Amz-Storage-Class", Value: s.options.StorageClass},
		{Name: "X-Amz-Server-Side-Encryption", Value: s.options.Encryption},
		{Name: "X-Amz-Server-Side-Encryption-Aws-Kms-Key-Id", Value: s.options.KMSKeyID},
	} {
		if field.Value != "" {
			header.Set(field.Name, field.Value)
		}
	}
	return header
}

// encodeMetadata makes an RFC 2047 word of a value that a header would not carry unchanged. AWS
// decodes such a word, whereas it reads raw UTF-8 as Latin-1. Ceph keeps the word as it is, so a
// reader of either gets back what it can decode. Package mime would leave tabs and outer spaces raw.
func encodeMetadata(value string) string {
	if strings.Trim(value, " ") == value && !strings.ContainsFunc(value, func(r rune) bool { return r < ' ' || r > '~' }) {
		return value
	}
	return "=?UTF-8?B?" + base64.StdEncoding.EncodeToString([]byte(value)) + "?="
}

// encodeTags writes a space as %20, since not every store reads a plus sign as one.
func encodeTags(tags []schemas.Pair) string {
	pairs := make([]string, len(tags))
	for i, tag := range tags {
		pairs[i] = url.QueryEscape(tag.Name) + "=" + url.QueryEscape(tag.Value)
	}
	return strings.ReplaceAll(strings.Join(pairs, "&"), "+", "%20")
}

// apply is the option that adds the middleware to one call.
func (h attributeHeaders) apply(options *sdk.Options) {
	options.APIOptions = append(options.APIOptions, func(stack *middleware.Stack) error {
		return stack.Build.Add(h, middleware.After)
	})
}

func (attributeHeaders) ID() string { return "Attributes" }

func (h attributeHeaders) HandleBuild(ctx context.Context, in middleware.BuildInput, next middleware.BuildHandler) (middleware.BuildOutput, middleware.Metadata, error) {
	header := in.Request.(*smithyhttp.Request).Header
	header.Del("Content-Type")
	maps.Copy(header, h)
	return next.HandleBuild(ctx, in)
}
