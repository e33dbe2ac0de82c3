package s3

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"strconv"

	"github.com/aws/aws-sdk-go-v2/aws"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	maxParts = 10000
	// completionPatience multiplies the idle limit while a site joins parts. AWS sends spaces
	// meanwhile, but other stores are silent for minutes.
	completionPatience = 10
)

// checkUploadID stops a request with an empty id, which a store may take for a PUT or DELETE of the key itself.
func checkUploadID(uploadID string) error {
	if uploadID == "" {
		return schemas.Errorf(schemas.Refused, "InvalidArgument", "the upload id is empty")
	}
	return nil
}

func checkPartNumber(number int) error {
	if number < 1 || number > maxParts {
		return schemas.Errorf(schemas.Refused, "InvalidArgument", "part number %d is not between 1 and %d", number, maxParts)
	}
	return nil
}

// BeginUpload implements backend.Site.
func (s *Site) BeginUpload(ctx context.Context, key string, attributes schemas.Attributes) (string, error) {
	headers, err := newAttributeHeaders(attributes)
	if err != nil {
		return "", s.classify(err)
	}
	out, err := s.client.CreateMultipartUpload(ctx, &sdk.CreateMultipartUploadInput{Bucket: s.bucket, Key: &key}, attributeHeaders(s.storage(http.Header(headers))).apply)
	if err != nil {
		return "", s.classify(err)
	}
	if aws.ToString(out.UploadId) == "" {
		return "", s.classify(&notS3{lacks: "upload id"})
	}
	return *out.UploadId, nil
}

// PutPart implements backend.Site.
func (s *Site) PutPart(ctx context.Context, key, uploadID string, number int, body schemas.Body) (schemas.SentPart, error) {
	if err := cmp.Or(checkUploadID(uploadID), checkPartNumber(number)); err != nil {
		return schemas.SentPart{}, err
	}
	reply, err := s.send(ctx, key, url.Values{"uploadId": {uploadID}, "partNumber": {strconv.Itoa(number)}}, http.Header{}, body)
	if err != nil {
		return schemas.SentPart{}, s.classify(err, "NoSuchUpload", "NoSuchKey")
	}
	return schemas.SentPart{Number: number, Size: body.Size, ETag: plainETag(new(reply.Get("Etag")))}, nil
}

// Parts implements backend.Site.
func (s *Site) Parts(ctx context.Context, key, uploadID string) ([]schemas.SentPart, error) {
	if err := checkUploadID(uploadID); err != nil {
		return nil, err
	}
	var parts []schemas.SentPart
	in := &sdk.ListPartsInput{Bucket: s.bucket, Key: &key, UploadId: &uploadID}
	for {
		page, err := s.client.ListParts(ctx, in)
		if err != nil {
			return nil, s.classify(err, "NoSuchUpload", "NoSuchKey")
		}
		for _, part := range page.Parts {
			parts = append(parts, schemas.SentPart{Number: int(aws.ToInt32(part.PartNumber)), Size: aws.ToInt64(part.Size), ETag: plainETag(part.ETag)})
		}
		if !aws.ToBool(page.IsTruncated) {
			return parts, nil
		}
		if !advances(in.PartNumberMarker, page.NextPartNumberMarker) {
			return nil, s.classify(&notS3{lacks: "marker for the next page"})
		}
		in.PartNumberMarker = page.NextPartNumberMarker
	}
}

// CompleteUpload implements backend.Site.
func (s *Site) CompleteUpload(ctx context.Context, key, uploadID string, _ schemas.Attributes, parts []schemas.SentPart) (string, error) {
	if err := checkUploadID(uploadID); err != nil {
		return "", err
	}
	list := make([]types.CompletedPart, len(parts))
	for i, part := range parts {
		if err := checkPartNumber(part.Number); err != nil {
			return "", err
		}
		list[i] = types.CompletedPart{PartNumber: aws.Int32(int32(part.Number)), ETag: aws.String(`"` + part.ETag + `"`)}
	}
	out, err := s.client.CompleteMultipartUpload(ctx, &sdk.CompleteMultipartUploadInput{
		Bucket: s.bucket, Key: &key, UploadId: &uploadID, MultipartUpload: &types.CompletedMultipartUpload{Parts: list},
	}, func(options *sdk.Options) {
		options.HTTPClient = transport{pool: s.transport.pool.WithLimit(completionPatience * s.options.IdleTimeout)}
	})
	if hasCode(err, "InternalError") {
		// That is also how Ceph reports an upload that it does not have.
		if _, cause := s.Parts(ctx, key, uploadID); schemas.ClassOf(cause) == schemas.Missing {
			return "", cause
		}
	}
	if err != nil {
		return "", s.classify(err, "NoSuchUpload", "NoSuchKey", "InvalidPart")
	}
	if out.VersionId != nil {
		return plainVersion(out.VersionId), nil
	}
	// Ceph confirms a repeated completion while its object is current, but leaves out the version id.
	holding, err := s.Current(ctx, key)
	if schemas.ClassOf(err) == schemas.Unavailable {
		return "", err
	}
	// Credentials that may not read do not undo the completion: the id then stays empty.
	return holding.SiteVersionID, nil
}

// AbortUpload implements backend.Site.
func (s *Site) AbortUpload(ctx context.Context, key, uploadID string) error {
	if err := checkUploadID(uploadID); err != nil {
		return err
	}
	_, err := s.client.AbortMultipartUpload(ctx, &sdk.AbortMultipartUploadInput{Bucket: s.bucket, Key: &key, UploadId: &uploadID})
	if hasCode(err, "NoSuchUpload", "NoSuchKey") {
		return nil
	}
	return s.classify(err)
}

// Uploads implements backend.Site.
func (s *Site) Uploads(ctx context.Context, key string) ([]string, error) {
	var ids []string
	in := &sdk.ListMultipartUploadsInput{Bucket: s.bucket, Prefix: &key}
	for {
		page, err := s.client.ListMultipartUploads(ctx, in)
		if err != nil {
			return nil, s.classify(err)
		}
		for _, upload := range page.Uploads {
			if restoreKey(upload.Key, key) == key {
				ids = append(ids, aws.ToString(upload.UploadId))
			}
		}
		// Longer keys do not end the search: Ceph lists the uploads of "a b" before those of "a".
		if !aws.ToBool(page.IsTruncated) {
			return ids, nil
		}
		if !advances(in.UploadIdMarker, page.NextUploadIdMarker) {
			return nil, s.classify(&notS3{lacks: "marker for the next page"})
		}
		in.KeyMarker, in.UploadIdMarker = aws.String(restoreKey(page.NextKeyMarker, key)), page.NextUploadIdMarker
	}
}

// advances reports whether a listing's next marker leads to another page.
func advances(marker, next *string) bool {
	return aws.ToString(next) != "" && aws.ToString(next) != aws.ToString(marker)
}
