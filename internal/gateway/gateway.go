// Package gateway owns S3's operations on buckets and objects, apart from their HTTP form. What it
// refuses is an *s3error.Error; any other error is a fault of ours.
package gateway

import (
	"context"
	"errors"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/quorum"
	"github.com/afterbeat/afterbeat/internal/replicas"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/metadata"
)

// The metadata's values that the operations return.
type (
	// Bucket is a bucket's settings.
	Bucket = metadata.Bucket
	// Versioning is a bucket's versioning state.
	Versioning = metadata.Versioning
	// Version is one write or delete marker of a key.
	Version = metadata.Version
	// Checksum is the S3 checksum of a version.
	Checksum = metadata.Checksum
	// Upload is a multipart upload in progress.
	Upload = metadata.Upload
	// UploadPart is a part of an upload.
	UploadPart = metadata.UploadPart
)

// The versioning states.
const (
	VersioningOff       = metadata.VersioningOff
	VersioningEnabled   = metadata.VersioningEnabled
	VersioningSuspended = metadata.VersioningSuspended
)

// Gateway serves the operations. It is safe for concurrent use.
type Gateway struct {
	metadata *metadata.Store
	blobs    *blobs.Blobs
	sites    replicas.Sites
	quorum   *quorum.Service
	log      zerolog.Logger
	// replicaReads counts the reads that have turned to a replica, and replicaLog has room for a few of them.
	replicaReads atomic.Int64
	replicaLog   zerolog.Logger
}

// New returns a gateway whose replication rules may name the given sites.
func New(store *metadata.Store, blobs *blobs.Blobs, sites replicas.Sites, log zerolog.Logger) *Gateway {
	return &Gateway{metadata: store, blobs: blobs, sites: sites, log: log, replicaLog: log.Sample(&zerolog.BurstSampler{Burst: replicaLogBurst, Period: time.Minute})}
}

// Ref names a version. An empty VersionID is the key's current one.
type Ref struct {
	Bucket    string
	Key       string
	VersionID string
}

// refusal turns what the layers below report into what S3 answers. A fault of ours keeps its
// cause, for the log.
func refusal(err error) error {
	if err == nil {
		return nil
	}
	if cause, ok := errors.AsType[*quorum.UnavailableError](err); ok && s3error.CodeOf(err) != s3error.ServiceUnavailable {
		return noMajority(cause)
	}
	switch {
	case errors.Is(err, quorum.ErrConflict):
		return s3error.New(s3error.ConditionalRequestConflict, "Another write of the key is under way. Try again.")
	case errors.Is(err, metadata.ErrNoBucket):
		return s3error.New(s3error.NoSuchBucket, "The bucket does not exist.")
	case errors.Is(err, metadata.ErrBucketExists):
		return s3error.New(s3error.BucketAlreadyOwnedByYou, "You already own this bucket.")
	case errors.Is(err, metadata.ErrBucketNotEmpty):
		return s3error.New(s3error.BucketNotEmpty, "The bucket is not empty: delete all its versions and delete markers first.")
	case errors.Is(err, metadata.ErrNoKey):
		return s3error.New(s3error.NoSuchKey, "The key does not exist.")
	case errors.Is(err, metadata.ErrNoVersion):
		return s3error.New(s3error.NoSuchVersion, "The key has no version with this id.")
	case errors.Is(err, metadata.ErrNoUpload):
		return s3error.New(s3error.NoSuchUpload, "The upload does not exist: it may have been completed or aborted, or have expired.")
	case errors.Is(err, metadata.ErrPartChanged):
		return s3error.New(s3error.InvalidPart, "A part was uploaded again while the upload was being completed.")
	case errors.Is(err, metadata.ErrNoBlob):
		return errors.Join(s3error.New(s3error.ServiceUnavailable, "The bytes were collected before the request ended. Try again."), err)
	case IsMetadataDown(err):
		return errors.Join(s3error.New(s3error.ServiceUnavailable, "The metadata database is not available. Try again."), err)
	case errors.Is(err, blobs.ErrFull):
		return errors.Join(s3error.New(s3error.InsufficientStorage, "The locations that the bucket lives on are full. Nothing was stored."), err)
	case errors.Is(err, blobs.ErrUnavailable):
		return errors.Join(s3error.New(s3error.ServiceUnavailable, "The location that the bucket lives on is not available. Try again."), err)
	case errors.Is(err, blobs.ErrWrongSize):
		return s3error.New(s3error.IncompleteBody, "The body is not as long as the request declared.")
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT), errors.Is(err, metadata.ErrFull):
		return errors.Join(s3error.New(s3error.InsufficientStorage, "The server's disk is full. Nothing was stored."), err)
	default:
		return err
	}
}

// IsMetadataDown reports whether an error means that the database did not answer.
func IsMetadataDown(err error) bool {
	return errors.Is(err, metadata.ErrUnavailable) || errors.Is(err, metadata.ErrClosed)
}

// bucket returns a bucket after checking the key that a request names in it.
func (g *Gateway) bucket(ctx context.Context, ref Ref) (Bucket, error) {
	if err := ref.validate(); err != nil {
		return Bucket{}, err
	}
	return g.Bucket(ctx, ref.Bucket)
}
