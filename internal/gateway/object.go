package gateway

import (
	"context"
	"strings"

	"github.com/afterbeat/afterbeat/internal/quorum"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Object is a version, with what an answer about it shows.
type Object struct {
	Version
	versioning Versioning
	replicas   []metadata.Replica
	// remote is nil, unless the bytes are only at other peers.
	remote *quorum.Remote
}

func writtenObject(written metadata.Written, err error) (Object, error) {
	return Object{Version: written.Version, versioning: written.Versioning, replicas: written.Replicas}, refusal(err)
}

// VersionHeader returns the value of x-amz-version-id, or empty in a bucket that was never versioned.
func (o Object) VersionHeader() string {
	if o.versioning == VersioningOff {
		return ""
	}
	return o.PublicID()
}

// ReplicationStatus returns the value of x-amz-replication-status, or empty if there is none.
func (o Object) ReplicationStatus() schemas.Status {
	if o.FromPeer {
		return schemas.ReplicaStatus
	}
	if len(o.replicas) == 0 {
		return ""
	}
	var pending, absent bool
	for _, replica := range o.replicas {
		switch replica.Status {
		case schemas.Failed:
			return schemas.Failed
		case schemas.Pending, schemas.Held:
			pending = true
		default:
			absent = absent || replica.Status == schemas.Discarded || replica.Status == schemas.Superseded && (o.Latest || !replica.Landed)
		}
	}
	switch {
	case pending:
		return schemas.Pending
	case absent:
		return "" // nothing is owed, but it was never sent, or is current and was overwritten there
	default:
		return schemas.Completed
	}
}

// ReplicaMetadata returns each site's status and version id, as user metadata to add to an answer.
func (o Object) ReplicaMetadata() []schemas.Pair {
	var items []schemas.Pair
	for _, replica := range o.replicas {
		items = append(items, schemas.Pair{Name: statusMetadata(replica.Site), Value: string(replica.Status)})
		if id := siteVersionID(replica); id != "" {
			items = append(items, schemas.Pair{Name: versionMetadata(replica.Site), Value: id})
		}
	}
	return items
}

func siteVersionID(replica metadata.Replica) string {
	if replica.Status != schemas.Completed {
		return ""
	}
	return replica.SiteVersionID
}

func statusMetadata(site string) string  { return strings.ToLower(site) + "-replication-status" }
func versionMetadata(site string) string { return strings.ToLower(site) + "-version-id" }

// Multipart reports whether the object was uploaded in parts, even if in only one.
func (o Object) Multipart() bool { return o.Content.Upload != "" }

// PartSpan returns the bytes of the object's part with that number, counted from 1.
func (o Object) PartSpan(number int) (schemas.Span, error) {
	parts := o.Content.Parts
	if number < 1 || number > len(parts) {
		return schemas.Span{}, s3error.New(s3error.InvalidPartNumber, "The object has %d parts, and no part %d.", len(parts), number)
	}
	span := schemas.Span{Length: parts[number-1].Size}
	for _, part := range parts[:number-1] {
		span.Offset += part.Size
	}
	return span, nil
}

// Head returns a version. If that is a delete marker, it is returned together with the error:
// NoSuchKey if it is just the current one, and MethodNotAllowed if it was asked for by id.
func (g *Gateway) Head(ctx context.Context, ref Ref) (Object, error) {
	bucket, book, err := g.open(ctx, ref)
	if err != nil {
		return Object{}, err
	}
	return g.head(ctx, bucket, book, ref)
}

func (g *Gateway) head(ctx context.Context, bucket Bucket, book ledger, ref Ref) (Object, error) {
	version, err := book.Read(ctx, ref.Key, ref.VersionID)
	if err != nil {
		return Object{}, refusal(err)
	}
	object := Object{Version: version.Version, versioning: bucket.Versioning, remote: version.Remote}
	if bucket.Versioning != VersioningOff {
		if object.replicas, err = g.metadata.Replicas(ctx, version.Version); err != nil {
			return Object{}, refusal(err)
		}
	}
	if version.DeleteMarker {
		return object, markerRefusal(ref)
	}
	return object, nil
}

func markerRefusal(ref Ref) error {
	if ref.VersionID == "" {
		return refusal(metadata.ErrNoKey)
	}
	return s3error.New(s3error.MethodNotAllowed, "This version is a delete marker.")
}
