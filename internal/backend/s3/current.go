package s3

import (
	"context"
	"encoding/hex"
	"errors"
	"net/http"

	"github.com/aws/aws-sdk-go-v2/aws"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/afterbeat/afterbeat/schemas"
)

// versionsPage is small because the entry wanted is nearly always the first.
const versionsPage = 10

// Current implements backend.Site.
func (s *Site) Current(ctx context.Context, key string) (schemas.Holding, error) {
	out, err := s.client.HeadObject(ctx, &sdk.HeadObjectInput{Bucket: s.bucket, Key: &key})
	if err != nil {
		return s.explainHead(ctx, key, err)
	}
	if plainETag(out.ETag) == "" {
		return schemas.Holding{}, s.classify(&notS3{lacks: "ETag"})
	}
	return schemas.Holding{
		Exists:          true,
		SiteVersionID:   plainVersion(out.VersionId),
		SourceVersionID: out.Metadata[schemas.MetaReplicaVersion],
		Size:            aws.ToInt64(out.ContentLength),
		MD5:             hex.EncodeToString(etagDigest(plainETag(out.ETag), string(out.ServerSideEncryption), aws.ToString(out.SSECustomerAlgorithm))),
	}, nil
}

// explainHead finds out what a failed HEAD means, since its reply has no body.
func (s *Site) explainHead(ctx context.Context, key string, err error) (schemas.Holding, error) {
	rejected, ok := errors.AsType[*rejection](err)
	if ok && rejected.status == http.StatusNotFound {
		if id := rejected.header.Get("X-Amz-Version-Id"); id != "" && rejected.isDeleteMarker() {
			return schemas.Holding{IsDeleteMarker: true, SiteVersionID: plainVersion(&id)}, nil
		}
		// A missing key, a missing bucket, a proxy with no backend and Ceph's delete markers all look like this.
		return s.findMarker(ctx, key)
	}
	err = s.classify(err)
	if ok && schemas.ClassOf(err) == schemas.Refused {
		if cause := s.Probe(ctx); cause != nil {
			err = cause
		}
	}
	return schemas.Holding{}, err
}

// findMarker tells a delete marker from nothing, for a key that HEAD did not find.
func (s *Site) findMarker(ctx context.Context, key string) (schemas.Holding, error) {
	in := &sdk.ListObjectVersionsInput{Bucket: s.bucket, Prefix: &key, MaxKeys: aws.Int32(versionsPage)}
	for {
		page, err := s.client.ListObjectVersions(ctx, in)
		if hasCode(err, "NotImplemented") {
			// A store without versions has no markers, so the 404 stands if the bucket is there.
			return schemas.Holding{}, s.Probe(ctx)
		}
		if err != nil {
			return schemas.Holding{}, s.classify(err)
		}
		for _, marker := range page.DeleteMarkers {
			if aws.ToBool(marker.IsLatest) && restoreKey(marker.Key, key) == key {
				return schemas.Holding{IsDeleteMarker: true, SiteVersionID: plainVersion(marker.VersionId)}, nil
			}
		}
		for _, version := range page.Versions {
			if aws.ToBool(version.IsLatest) && restoreKey(version.Key, key) == key {
				return schemas.Holding{}, errWrittenMeanwhile()
			}
		}
		// A key sorts before all others that begin with it, so its entries end where another's begin.
		if !aws.ToBool(page.IsTruncated) || restoreKey(page.NextKeyMarker, key) != key {
			return schemas.Holding{}, nil
		}
		if !advances(in.VersionIdMarker, page.NextVersionIdMarker) {
			return schemas.Holding{}, s.classify(&notS3{lacks: "marker for the next page"})
		}
		in.KeyMarker, in.VersionIdMarker = &key, page.NextVersionIdMarker
	}
}
