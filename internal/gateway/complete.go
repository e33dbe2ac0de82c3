package gateway

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"encoding/hex"
	"fmt"
	"io"
	"slices"

	"github.com/afterbeat/afterbeat/internal/checksum"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// ChosenPart is a part as a CompleteMultipartUpload names it.
type ChosenPart struct {
	Number int
	ETag   string
	// Algorithm and Checksum are empty if the client gave none.
	Algorithm checksum.Algorithm
	Checksum  []byte
}

// CompleteRequest is a CompleteMultipartUpload.
type CompleteRequest struct {
	UploadRef
	Parts      []ChosenPart
	Conditions Conditions

	// What the client expects of the whole object. Each may be left out.
	Algorithm checksum.Algorithm
	Checksum  []byte
	Type      ChecksumType
	Size      *int64
}

// CompleteUpload makes the chosen parts a version. Repeating it succeeds for as long as that
// version is current, since a client that lost the answer will ask again.
func (g *Gateway) CompleteUpload(ctx context.Context, request CompleteRequest) (Object, error) {
	bucket, book, err := g.open(ctx, Ref{Bucket: request.Bucket, Key: request.Key})
	if err != nil {
		return Object{}, err
	}
	object, err := g.complete(ctx, book, request)
	if code := s3error.CodeOf(err); (code == s3error.NoSuchUpload || code == s3error.InvalidPart) && request.UploadID != "" {
		// The first attempt may have committed here, and have reached no majority.
		current, headErr := g.head(ctx, bucket, ownLedger{Store: g.metadata, bucket: bucket.Name}, Ref{Key: request.Key})
		if headErr == nil && current.Content.Upload == request.UploadID && current.ETag == multipartETag(request.Parts) {
			return current, refusal(book.Confirm(ctx, current.Version, true))
		}
	}
	return object, err
}

func (g *Gateway) complete(ctx context.Context, book ledger, request CompleteRequest) (Object, error) {
	upload, err := g.upload(ctx, request.UploadRef)
	if err != nil {
		return Object{}, err
	}
	stored, err := g.metadata.Parts(ctx, upload, 0, metadata.MaxParts)
	if err != nil {
		return Object{}, refusal(err)
	}
	parts, size, err := chooseParts(upload, stored, request.Parts)
	if err != nil {
		return Object{}, err
	}
	if request.Size != nil && *request.Size != size {
		return Object{}, s3error.New(s3error.InvalidRequest, "The parts have %d bytes, and x-amz-mp-object-size says %d.", size, *request.Size)
	}
	sum, err := g.objectChecksum(ctx, upload.Checksum, parts, size, request)
	if err != nil {
		return Object{}, err
	}
	return commit(ctx, book, metadata.Write{
		Bucket:     upload.Bucket,
		Key:        upload.Key,
		Size:       size,
		ETag:       multipartETag(request.Parts),
		Attributes: upload.Attributes,
		Content:    metadata.Content{Pool: upload.Pool, Parts: parts, Upload: upload.ID, Checksum: sum},
		Condition:  request.Conditions.onWrite(),
		Completes:  true,
	})
}

// chooseParts checks the client's list against the stored parts, and returns them with their total size.
func chooseParts(upload Upload, stored []UploadPart, chosen []ChosenPart) (parts []metadata.Part, size int64, err error) {
	if len(chosen) == 0 {
		return nil, 0, s3error.New(s3error.MalformedXML, "The request must name at least one part.")
	}
	for i := 1; i < len(chosen); i++ {
		if chosen[i].Number <= chosen[i-1].Number {
			return nil, 0, s3error.New(s3error.InvalidPartOrder, "The parts must be in ascending order, and %d follows %d.", chosen[i].Number, chosen[i-1].Number)
		}
	}
	kept := checksum.Algorithm(upload.Checksum.Algorithm)
	for _, want := range chosen {
		at, found := slices.BinarySearchFunc(stored, want.Number, func(part UploadPart, number int) int { return part.Number - number })
		switch {
		case !found:
			return nil, 0, s3error.New(s3error.InvalidPart, "Part %d has not been uploaded.", want.Number)
		case stored[at].ETag != unquote(want.ETag):
			return nil, 0, s3error.New(s3error.InvalidPart, "Part %d has another ETag.", want.Number)
		case kept != "" && want.Algorithm != "" && (want.Algorithm != kept || !bytes.Equal(want.Checksum, stored[at].Checksum)):
			return nil, 0, s3error.New(s3error.InvalidPart, "Part %d has another checksum.", want.Number)
		}
		parts, size = append(parts, stored[at].Part), size+stored[at].Size
	}
	for i, part := range parts[:len(parts)-1] {
		if part.Size < minPartBytes {
			return nil, 0, s3error.New(s3error.EntityTooSmall, "Part %d has %d bytes, and all but the last need 5 MiB.", chosen[i].Number, part.Size)
		}
	}
	if size > maxObjectBytes {
		return nil, 0, s3error.New(s3error.EntityTooLarge, "The object would have %d bytes, and the limit is 5 TiB.", size)
	}
	return parts, size, nil
}

func multipartETag(parts []ChosenPart) string {
	digest := md5.New()
	for _, part := range parts {
		sum, _ := hex.DecodeString(unquote(part.ETag)) // a bad one gives an ETag that matches nothing
		digest.Write(sum)
	}
	return fmt.Sprintf("%x-%d", digest.Sum(nil), len(parts))
}

// objectChecksum works out the checksum of the whole object, and checks it against the client's.
func (g *Gateway) objectChecksum(ctx context.Context, c Checksum, parts []metadata.Part, size int64, request CompleteRequest) (Checksum, error) {
	algorithm := checksum.Algorithm(c.Algorithm)
	sums := make([]checksum.Part, len(parts))
	for i, part := range parts {
		sums[i] = checksum.Part{Sum: part.Checksum, Size: part.Size}
	}
	switch kind := cmp.Or(TypeOf(c), FullObject); {
	case request.Type != "" && request.Type != kind:
		return c, s3error.New(s3error.InvalidRequest, "The upload was begun with the checksum type %s.", kind)
	case algorithm == "" && request.Algorithm == "":
		return c, nil
	case algorithm == "":
		// The parts have no sums to combine, so the bytes are read again.
		body, err := g.blobs.Open(ctx, parts, schemas.Span{Length: size})
		if err != nil {
			return c, refusal(err)
		}
		defer body.Close()
		digest := request.Algorithm.New()
		if _, err := io.Copy(digest, body); err != nil {
			return c, refusal(err)
		}
		c = Checksum{Algorithm: string(request.Algorithm), Sum: digest.Sum(nil)}
	case request.Algorithm != "" && request.Algorithm != algorithm:
		return c, s3error.New(s3error.InvalidRequest, "The upload was begun with the checksum %s.", algorithm)
	case c.Composite:
		c.Sum = algorithm.Composite(sums)
	default:
		c.Sum = algorithm.Combine(sums)
	}
	if request.Checksum != nil && !bytes.Equal(request.Checksum, c.Sum) {
		return c, s3error.New(s3error.BadDigest, "The %s checksum does not match the parts.", c.Algorithm)
	}
	return c, nil
}
