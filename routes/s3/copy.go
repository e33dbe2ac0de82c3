package s3

import (
	"net/url"
	"strings"

	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/s3error"
)

const (
	headerCopySource        = "X-Amz-Copy-Source"
	copySourcePrefix        = headerCopySource + "-"
	headerCopyRange         = copySourcePrefix + "Range"
	headerMetadataDirective = "X-Amz-Metadata-Directive"
	headerTaggingDirective  = "X-Amz-Tagging-Directive"
)

type copyResult struct {
	ETag         string
	LastModified string
	checksumElements
}

func copyObject(c *call) (err error) {
	request := gateway.CopyRequest{Bucket: c.bucket, Key: c.key, Conditions: c.conditions()}
	if request.Source, err = c.copySource(); err != nil {
		return err
	}
	if request.ReplaceMetadata, err = c.replaces(headerMetadataDirective); err != nil {
		return err
	}
	if request.ReplaceTags, err = c.replaces(headerTaggingDirective); err != nil {
		return err
	}
	if request.Attributes, err = c.attributes(); err != nil {
		return err
	}
	if request.Algorithm, err = parseAlgorithm(c.header(headerAlgorithm)); err != nil {
		return err
	}
	copied, source, err := c.gateway.Copy(c.ctx, request)
	if err != nil {
		return err
	}
	c.setNewVersion(copied)
	c.set("x-amz-copy-source-version-id", source.VersionHeader())
	return replyXML(c, "CopyObjectResult", copyResult{quote(copied.ETag), objectTime(copied.Modified), objectSum(copied).elements()})
}

func copyPart(c *call) error {
	number, err := c.partNumber()
	if err != nil {
		return err
	}
	from, err := c.copySource()
	if err != nil {
		return err
	}
	span, err := parseCopyRange(c.header(headerCopyRange))
	if err != nil {
		return err
	}
	part, source, err := c.gateway.CopyPart(c.ctx, c.uploadRef(), number, from, span)
	if err != nil {
		return err
	}
	c.set("x-amz-copy-source-version-id", source.VersionHeader())
	return replyXML(c, "CopyPartResult", copyResult{quote(part.ETag), objectTime(part.Modified), partSum(part.Algorithm, part.Checksum).elements()})
}

func (c *call) replaces(directive string) (bool, error) {
	value := c.header(directive)
	if value != "" && value != "COPY" && value != "REPLACE" {
		return false, s3error.New(s3error.InvalidArgument, "%s must be COPY or REPLACE.", strings.ToLower(directive))
	}
	return value == "REPLACE", nil
}

func (c *call) copySource() (source gateway.CopySource, err error) {
	if c.verified.Size > 0 {
		return source, s3error.New(s3error.InvalidRequest, "A copy cannot have a body.")
	}
	if source.Ref, err = parseCopySource(c.header(headerCopySource)); err != nil {
		return source, err
	}
	source.Conditions, err = c.sourceConditions()
	return source, err
}

// parseCopySource reads [/]BUCKET/KEY[?versionId=ID]. Some clients escape the slashes too, and
// some nothing at all, so a question mark is part of the key unless versionId follows it.
func parseCopySource(header string) (gateway.Ref, error) {
	escaped, version, versioned := strings.Cut(header, "?versionId=")
	path, err := url.PathUnescape(escaped)
	if strings.HasPrefix(path, "arn:") {
		return gateway.Ref{}, notImplemented("An access point as the source of a copy")
	}
	bucket, key, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	if err != nil || bucket == "" || key == "" || versioned && version == "" {
		return gateway.Ref{}, s3error.New(s3error.InvalidArgument, "x-amz-copy-source must be BUCKET/KEY or BUCKET/KEY?versionId=ID, with the key URL-encoded.")
	}
	return gateway.Ref{Bucket: bucket, Key: key, VersionID: version}, nil
}
