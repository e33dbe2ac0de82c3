package gateway

import (
	"context"
	"encoding/hex"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/checksum"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// ChecksumType is how the checksums of parts make an object's, as S3 spells it.
type ChecksumType string

// The checksum types.
const (
	Composite  ChecksumType = "COMPOSITE"
	FullObject ChecksumType = "FULL_OBJECT"
)

// MaxParts is the highest part number.
const MaxParts = metadata.MaxParts

// TypeOf returns a checksum's type, or empty if there is no checksum.
func TypeOf(c Checksum) ChecksumType {
	switch {
	case c.Algorithm == "":
		return ""
	case c.Composite:
		return Composite
	default:
		return FullObject
	}
}

// UploadRef names a multipart upload.
type UploadRef struct {
	Bucket   string
	Key      string
	UploadID string
}

// UploadRequest is a CreateMultipartUpload.
type UploadRequest struct {
	Bucket     string
	Key        string
	Attributes schemas.Attributes
	// Algorithm and Type may be empty.
	Algorithm checksum.Algorithm
	Type      ChecksumType
}

// CreateUpload begins a multipart upload.
func (g *Gateway) CreateUpload(ctx context.Context, request UploadRequest) (Upload, error) {
	_, write, err := g.prepareWrite(ctx, request.Bucket, request.Key, request.Attributes, Conditions{})
	if err != nil {
		return Upload{}, err
	}
	algorithm := request.Algorithm
	switch {
	case request.Type != "" && request.Type != Composite && request.Type != FullObject:
		return Upload{}, s3error.New(s3error.InvalidRequest, "The checksum type must be COMPOSITE or FULL_OBJECT.")
	case request.Type != "" && algorithm == "":
		return Upload{}, s3error.New(s3error.InvalidRequest, "A checksum type needs x-amz-checksum-algorithm.")
	case request.Type == FullObject && !algorithm.IsCRC(), request.Type == Composite && algorithm == checksum.CRC64NVME:
		return Upload{}, s3error.New(s3error.InvalidRequest, "The checksum type %s cannot be used with %s.", request.Type, algorithm)
	}
	composite := algorithm != "" && algorithm != checksum.CRC64NVME && request.Type != FullObject
	upload, err := g.metadata.CreateUpload(ctx, Upload{
		Bucket:     request.Bucket,
		Key:        request.Key,
		Attributes: write.Attributes,
		Checksum:   Checksum{Algorithm: string(algorithm), Composite: composite},
	})
	return upload, refusal(err)
}

func (g *Gateway) upload(ctx context.Context, ref UploadRef) (Upload, error) {
	if _, err := g.bucket(ctx, Ref{Bucket: ref.Bucket, Key: ref.Key}); err != nil {
		return Upload{}, err
	}
	upload, err := g.metadata.Upload(ctx, ref.Bucket, ref.Key, ref.UploadID)
	return upload, refusal(err)
}

// WrittenPart is a part with the algorithm of its Checksum, which is empty if it has none.
type WrittenPart struct {
	UploadPart
	Algorithm checksum.Algorithm
}

// PutPart writes a part, whose number is from 1 to MaxParts. A checksum is always checked, and
// kept if the upload has an algorithm.
func (g *Gateway) PutPart(ctx context.Context, ref UploadRef, number int, payload Payload) (part WrittenPart, err error) {
	upload, err := g.upload(ctx, ref)
	if err != nil {
		return WrittenPart{}, err
	}
	kept := checksum.Algorithm(upload.Checksum.Algorithm)
	if payload.Algorithm == "" {
		payload.Algorithm = kept
	}
	if kept != "" && payload.Algorithm != kept {
		return WrittenPart{}, s3error.New(s3error.InvalidRequest, "The upload was begun with the checksum %s, and this part has %s.", kept, payload.Algorithm)
	}
	err = g.ingest(ctx, blobs.Origin{Pool: upload.Pool, Bucket: upload.Bucket, Key: upload.Key}, payload, func(blob metadata.NewBlob, sum []byte) error {
		stored := UploadPart{
			Part:     metadata.Part{Blob: blob.Name, Size: blob.Size, Checksum: sum},
			Number:   number,
			ETag:     hex.EncodeToString(blob.MD5),
			Modified: g.metadata.Now(),
		}
		part = WrittenPart{UploadPart: stored, Algorithm: payload.Algorithm}
		if kept == "" {
			stored.Checksum = nil
		}
		return g.metadata.PutPart(ctx, upload, stored, blob)
	})
	return part, err
}

// PartList is a page of an upload's parts.
type PartList struct {
	Upload    Upload
	Parts     []UploadPart
	Truncated bool
}

// Parts returns up to limit parts whose numbers are above after.
func (g *Gateway) Parts(ctx context.Context, ref UploadRef, after, limit int) (PartList, error) {
	upload, err := g.upload(ctx, ref)
	if err != nil {
		return PartList{}, err
	}
	limit = min(limit, MaxListed)
	parts, err := g.metadata.Parts(ctx, upload, min(after, MaxParts), limit+1)
	return PartList{Upload: upload, Parts: parts[:min(limit, len(parts))], Truncated: limit > 0 && len(parts) > limit}, err
}

// AbortUpload ends an upload. Its parts are collected after the delay.
func (g *Gateway) AbortUpload(ctx context.Context, ref UploadRef) error {
	if _, err := g.upload(ctx, ref); err != nil {
		return err
	}
	return refusal(g.metadata.AbortUpload(ctx, ref.Bucket, ref.Key, ref.UploadID))
}
