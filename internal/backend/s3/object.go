package s3

import (
	"cmp"
	"context"
	"net/http"

	"github.com/aws/aws-sdk-go-v2/aws"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/afterbeat/afterbeat/schemas"
)

// nullVersion is S3's id for a version written while versioning was off or suspended.
const nullVersion = "null"

func plainVersion(id *string) string {
	if id == nil || *id == nullVersion {
		return ""
	}
	return *id
}

// Put implements backend.Site.
func (s *Site) Put(ctx context.Context, key string, attributes schemas.Attributes, body schemas.Body) (string, error) {
	headers, err := newAttributeHeaders(attributes)
	if err != nil {
		return "", s.classify(err)
	}
	reply, err := s.send(ctx, key, nil, s.storage(http.Header(headers)), body)
	if err != nil {
		return "", s.classify(err)
	}
	return plainVersion(new(reply.Get("X-Amz-Version-Id"))), nil
}

// Delete implements backend.Site.
func (s *Site) Delete(ctx context.Context, key string) (string, error) {
	out, err := s.client.DeleteObject(ctx, &sdk.DeleteObjectInput{Bucket: s.bucket, Key: &key})
	// AWS deletes an absent key without complaint; Google Cloud Storage does not.
	if hasCode(err, "NoSuchKey") {
		return "", nil
	}
	if err != nil {
		return "", s.classify(err)
	}
	return plainVersion(out.VersionId), nil
}

// SetTags implements backend.Site.
func (s *Site) SetTags(ctx context.Context, key, versionID string, tags []schemas.Pair) error {
	set := make([]types.Tag, len(tags))
	for i, tag := range tags {
		set[i] = types.Tag{Key: &tag.Name, Value: &tag.Value}
	}
	_, err := s.client.PutObjectTagging(ctx, &sdk.PutObjectTaggingInput{
		Bucket: s.bucket, Key: &key, Tagging: &types.Tagging{TagSet: set},
		// With no id the tags would go to the current version, which may be another by now.
		VersionId: aws.String(cmp.Or(versionID, nullVersion)),
	}, withContentMD5)
	return s.classifyVersion(err)
}

// withContentMD5 meets S3's demand for a checksum on a document in the one way that all stores know.
func withContentMD5(options *sdk.Options) {
	options.APIOptions = append(options.APIOptions, smithyhttp.AddContentChecksumMiddleware)
}
