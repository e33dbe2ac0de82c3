package azure

import (
	"bytes"
	"context"
	"crypto/md5"
	"fmt"
	"io"
	"slices"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/bloberror"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"

	"github.com/afterbeat/afterbeat/schemas"
)

// BeginUpload implements backend.Site. The attributes are only checked: Azure takes them at the end.
func (s *Site) BeginUpload(ctx context.Context, key string, attributes schemas.Attributes) (string, error) {
	if _, err := newProperties(attributes); err != nil {
		return "", err
	}
	client, blocks, err := s.staged(ctx, key)
	if err != nil {
		return "", err
	}
	id, ok := blocks.newUploadID()
	if !ok {
		if err := discardStaged(ctx, client); err != nil {
			return "", s.classify(err)
		}
		id, _ = staged{}.newUploadID()
	}
	if err := stage(ctx, client, block{upload: id}.id(), make([]byte, flagOpen)); err != nil {
		return "", s.classify(err)
	}
	return id, nil
}

// discardStaged drops the staged blocks of a name that has no blob, by committing an empty one and
// deleting that. Both requests are conditional, so neither can touch a blob that someone wrote.
func discardStaged(ctx context.Context, client *blockblob.Client) error {
	empty, err := client.CommitBlockList(ctx, nil, &blockblob.CommitBlockListOptions{AccessConditions: &blob.AccessConditions{
		ModifiedAccessConditions: &blob.ModifiedAccessConditions{IfNoneMatch: new(azcore.ETagAny)},
	}})
	if bloberror.HasCode(err, bloberror.BlobAlreadyExists, bloberror.ConditionNotMet) {
		return schemas.Errorf(schemas.Refused, "ForeignBlocks", "another program left uncommitted blocks on this blob, with ids too short to upload beside them, "+
			"and discarding them would replace the blob: retry when it has been written again, or after the 7 days that Azure keeps them")
	} else if err != nil {
		return err
	}
	if empty.ETag == nil {
		return schemas.Errorf(schemas.Unavailable, "UnexpectedReply", "the reply to a commit has no ETag")
	}
	_, err = client.Delete(ctx, &blob.DeleteOptions{AccessConditions: &blob.AccessConditions{
		ModifiedAccessConditions: &blob.ModifiedAccessConditions{IfMatch: empty.ETag},
	}})
	if bloberror.HasCode(err, bloberror.BlobNotFound, bloberror.ConditionNotMet) {
		return nil
	}
	return err
}

// PutPart implements backend.Site. Parts have no ETag.
func (s *Site) PutPart(ctx context.Context, key, uploadID string, number int, body schemas.Body) (schemas.SentPart, error) {
	if number < 1 || number > maxPart || body.Size > maxPieces*s.pieceSize {
		return schemas.SentPart{}, schemas.Errorf(schemas.Refused, "InvalidArgument",
			"part %d has %d bytes, but parts are numbered 1 to %d and have at most %d", number, body.Size, maxPart, maxPieces*s.pieceSize)
	}
	client, _, err := s.open(ctx, key, uploadID)
	if err != nil {
		return schemas.SentPart{}, err
	}
	b := block{upload: uploadID, part: number}
	switch {
	case body.Size == 0:
		// Azure has no empty blocks, and the blob needs none.
	case body.Size > s.maxBlock:
		err = s.stagePieces(ctx, client, b, body)
	default:
		options := blockblob.StageBlockOptions{TransactionalValidation: blob.TransferValidationTypeMD5(body.MD5)}
		_, err = client.StageBlock(ctx, b.id(), &stream{source: body, size: body.Size}, &options)
	}
	if err != nil {
		return schemas.SentPart{}, s.classify(err)
	}
	return schemas.SentPart{Number: number, Size: body.Size}, nil
}

// stagePieces sends a part that is too large for one block. Azure checks each piece, and the last,
// which makes the part count, goes only if the whole has the right MD5.
func (s *Site) stagePieces(ctx context.Context, client *blockblob.Client, b block, body schemas.Body) error {
	buffer, digest := make([]byte, s.pieceSize), md5.New()
	for left := body.Size; left > 0; left -= s.pieceSize {
		data := buffer[:min(left, s.pieceSize)]
		if _, err := io.ReadFull(io.TeeReader(body, digest), data); err != nil {
			return fmt.Errorf("read the source: %w", err)
		}
		b.piece = int((left - 1) / s.pieceSize)
		if b.piece == 0 && !bytes.Equal(digest.Sum(nil), body.MD5) {
			return schemas.Errorf(schemas.Refused, string(bloberror.MD5Mismatch), "the bytes of part %d do not have its MD5", b.part)
		}
		if err := stage(ctx, client, b.id(), data); err != nil {
			return err
		}
	}
	return nil
}

// Parts implements backend.Site. It leaves out empty parts, which cost nothing to send again.
func (s *Site) Parts(ctx context.Context, key, uploadID string) ([]schemas.SentPart, error) {
	_, blocks, err := s.open(ctx, key, uploadID)
	if err != nil {
		return nil, err
	}
	var parts []schemas.SentPart
	for number := 1; number <= maxPart; number++ {
		if _, size := blocks.part(uploadID, number); size > 0 {
			parts = append(parts, schemas.SentPart{Number: number, Size: size})
		}
	}
	return parts, nil
}

// CompleteUpload implements backend.Site. Azure discards all other staged blocks of the key, so its
// other uploads end too.
func (s *Site) CompleteUpload(ctx context.Context, key, uploadID string, attributes schemas.Attributes, parts []schemas.SentPart) (string, error) {
	p, err := newProperties(attributes)
	if err != nil {
		return "", err
	}
	client, blocks, err := s.open(ctx, key, uploadID)
	if err != nil {
		return "", err
	}
	var list []string
	for _, part := range parts {
		ids, size := blocks.part(uploadID, part.Number)
		if part.Number < 1 || size != part.Size {
			return "", schemas.Errorf(schemas.Missing, "InvalidPart", "the upload has no part %d of %d bytes", part.Number, part.Size)
		}
		list = append(list, ids...)
	}
	reply, err := client.CommitBlockList(ctx, list, &blockblob.CommitBlockListOptions{HTTPHeaders: &p.headers, Metadata: p.metadata, Tags: p.tags})
	return value(reply.VersionID), s.classify(err, bloberror.InvalidBlockList)
}

// AbortUpload implements backend.Site. The blocks stay until the key's next write, or for Azure's
// 7 days: any request that discards them sooner would replace or delete the blob.
func (s *Site) AbortUpload(ctx context.Context, key, uploadID string) error {
	client, blocks, err := s.staged(ctx, key)
	if err != nil || !blocks.isOpen(uploadID) {
		return err
	}
	return s.classify(stage(ctx, client, block{upload: uploadID}.id(), make([]byte, flagAborted)))
}

// Uploads implements backend.Site.
func (s *Site) Uploads(ctx context.Context, key string) ([]string, error) {
	_, blocks, err := s.staged(ctx, key)
	var ids []string
	for b := range blocks.sizes {
		if b == (block{upload: b.upload}) && blocks.isOpen(b.upload) {
			ids = append(ids, b.upload)
		}
	}
	slices.Sort(ids)
	return ids, err
}

func (s *Site) staged(ctx context.Context, key string) (*blockblob.Client, staged, error) {
	client, err := s.blob(key)
	if err != nil {
		return nil, staged{}, err
	}
	blocks, err := listStaged(ctx, client)
	return client, blocks, s.classify(err)
}

// open is staged for a request that needs its upload to be there.
func (s *Site) open(ctx context.Context, key, uploadID string) (*blockblob.Client, staged, error) {
	client, blocks, err := s.staged(ctx, key)
	if err == nil && !blocks.isOpen(uploadID) {
		err = schemas.Errorf(schemas.Missing, "NoSuchUpload", "the upload was completed or aborted, or Azure discarded its blocks")
	}
	return client, blocks, err
}
