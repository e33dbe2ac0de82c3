package azure

import (
	"context"
	"encoding/hex"
	"strings"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/bloberror"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"

	"github.com/afterbeat/afterbeat/schemas"
)

// Current implements backend.Site. A deleted key holds nothing, whether or not it has older versions.
func (s *Site) Current(ctx context.Context, key string) (schemas.Holding, error) {
	client, err := s.blob(key)
	if err != nil {
		return schemas.Holding{}, err
	}
	reply, err := client.GetProperties(ctx, nil)
	if isAbsent(err) {
		return schemas.Holding{}, nil
	} else if err != nil {
		return schemas.Holding{}, s.classify(err)
	}
	holding := schemas.Holding{
		Exists:        true,
		SiteVersionID: value(reply.VersionID),
		Size:          value(reply.ContentLength),
		MD5:           hex.EncodeToString(reply.ContentMD5),
	}
	for name, text := range reply.Metadata {
		if strings.EqualFold(name, metadataName(schemas.MetaReplicaVersion)) {
			holding.SourceVersionID = sourceValue(value(text))
		}
	}
	return holding, nil
}

// Put implements backend.Site.
func (s *Site) Put(ctx context.Context, key string, attributes schemas.Attributes, body schemas.Body) (string, error) {
	if body.Size > s.maxBlock {
		return s.putAsUpload(ctx, key, attributes, body)
	}
	client, err := s.blob(key)
	if err != nil {
		return "", err
	}
	p, err := newProperties(attributes)
	if err != nil {
		return "", err
	}
	reply, err := client.Upload(ctx, &stream{source: body, size: body.Size}, &blockblob.UploadOptions{
		HTTPHeaders: &p.headers, Metadata: p.metadata, Tags: p.tags,
		TransactionalValidation: blob.TransferValidationTypeMD5(body.MD5),
	})
	return value(reply.VersionID), s.classify(err)
}

func (s *Site) putAsUpload(ctx context.Context, key string, attributes schemas.Attributes, body schemas.Body) (string, error) {
	id, err := s.BeginUpload(ctx, key, attributes)
	if err != nil {
		return "", err
	}
	part, err := s.PutPart(ctx, key, id, 1, body)
	if err != nil {
		return "", err
	}
	return s.CompleteUpload(ctx, key, id, attributes, []schemas.SentPart{part})
}

// Delete implements backend.Site. Azure has no delete markers, so there is never an id. With
// versioning on, the current version becomes a previous one. A blob that has snapshots is refused,
// since they are someone else's and would go with it.
func (s *Site) Delete(ctx context.Context, key string) (string, error) {
	client, err := s.blob(key)
	if err != nil {
		return "", err
	}
	if _, err := client.Delete(ctx, nil); !isAbsent(err) {
		return "", s.classify(err)
	}
	return "", nil
}

// SetTags implements backend.Site.
func (s *Site) SetTags(ctx context.Context, key, versionID string, tags []schemas.Pair) error {
	client, err := s.blob(key)
	if err != nil {
		return err
	}
	mapped, err := newTags(tags)
	if err != nil {
		return err
	}
	options := blob.SetTagsOptions{VersionID: &versionID}
	if versionID == "" {
		// Without an id Azure tags whatever is current, and one that has an id is not the version meant.
		holding, err := s.Current(ctx, key)
		if err != nil {
			return err
		}
		if !holding.Exists || holding.SiteVersionID != "" {
			return schemas.Errorf(schemas.Missing, string(bloberror.BlobNotFound), "container %q has no version without an id under this key", s.options.Container)
		}
		options.VersionID = nil
	}
	_, err = client.SetTags(ctx, mapped, &options)
	return s.classify(err, bloberror.BlobNotFound)
}
