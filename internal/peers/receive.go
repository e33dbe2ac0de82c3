package peers

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const maxETag = 256

var _ schemas.PeerRoutes = (*Service)(nil)

func validText(text string, limit int) bool {
	return len(text) <= limit && utf8.ValidString(text) && !strings.Contains(text, "\x00")
}

func validKey(key string) bool {
	return key != "" && len(key) <= schemas.MaxKeyBytes && utf8.ValidString(key)
}

// Admit checks a peer's call, and returns the bucket that it names.
func (s *Service) Admit(ctx context.Context, call schemas.PeerCall) (metadata.Bucket, error) {
	installation, _, ok := schemas.SplitPeerName(call.Sender)
	switch {
	case !ok:
		return metadata.Bucket{}, refusal("the call does not name its sender")
	case installation == s.Metadata.Installation():
		return metadata.Bucket{}, schemas.Errorf(schemas.Refused, "SameInstallation",
			"the peer is this installation, or was started from a copy of its metadata: a peer needs metadata of its own")
	case call.Key != "" && !validKey(call.Key):
		return metadata.Bucket{}, refusal("the key is too long, or is not UTF-8")
	case !validText(call.Bucket, schemas.MaxKeyBytes):
		return metadata.Bucket{}, Classed(call, metadata.ErrNoBucket)
	}
	bucket, err := s.Metadata.Bucket(ctx, call.Bucket)
	if err == nil && bucket.Versioning != metadata.VersioningEnabled {
		err = metadata.ErrNotVersioned
	}
	return bucket, Classed(call, err)
}

// Classed words what has gone wrong here for the peer that has called.
func Classed(call schemas.PeerCall, err error) error {
	switch {
	case errors.Is(err, metadata.ErrNoBucket):
		return schemas.Errorf(schemas.Refused, schemas.CodeNoSuchBucket, "the peer has no bucket %.64q: create it there, with versioning", call.Bucket)
	case errors.Is(err, metadata.ErrNotVersioned):
		return schemas.Errorf(schemas.Refused, "VersioningNotEnabled", "the peer's bucket %.64q needs its versioning enabled", call.Bucket)
	case errors.Is(err, metadata.ErrNoVersion):
		return schemas.Errorf(schemas.Missing, schemas.CodeNoSuchVersion, "the peer has no such version")
	case errors.Is(err, blobs.ErrFull), errors.Is(err, metadata.ErrFull):
		return schemas.Errorf(schemas.Unavailable, "InsufficientStorage", "the peer is full: %v", err)
	case errors.Is(err, blobs.ErrUnavailable):
		return schemas.Errorf(schemas.Unavailable, "ServiceUnavailable", "at the peer, %v", err)
	case errors.Is(err, blobs.ErrDamaged):
		return schemas.Errorf(schemas.Refused, "ReplicaDamaged", "at the peer, %v", err)
	default:
		return err
	}
}

// Merge implements schemas.PeerRoutes.
func (s *Service) Merge(ctx context.Context, call schemas.PeerCall, sent schemas.PeerVersion, body *schemas.Body) (schemas.PeerAnswer, error) {
	bucket, err := s.Admit(ctx, call)
	if err != nil {
		return schemas.PeerAnswer{}, err
	}
	v, err := s.versionOf(call, sent)
	if err != nil {
		return schemas.PeerAnswer{}, err
	}
	var merged metadata.Merged
	switch {
	case body == nil:
		merged, err = s.Metadata.Merge(ctx, call, v, nil)
	case len(v.Content.Parts) != 1 || body.Size != v.Size:
		err = refusal("the body is not the version's only part")
	default:
		err = s.store(ctx, bucket, call.Key, *body, func(blob metadata.NewBlob) (bool, error) {
			merged, err = s.Metadata.Merge(ctx, call, v, &blob)
			return merged.Added, err
		})
	}
	return schemas.PeerAnswer{Installation: s.Metadata.Installation(), State: merged.State, Parts: merged.Parts}, Classed(call, err)
}

// store writes a body, checks it against its digest, and calls commit, which reports whether it has taken the blob.
func (s *Service) store(ctx context.Context, bucket metadata.Bucket, key string, body schemas.Body, commit func(metadata.NewBlob) (bool, error)) error {
	blob, err := s.Blobs.Stage(ctx, blobs.Origin{Pool: bucket.Pool, Bucket: bucket.Name, Key: key}, body, body.Size)
	if err != nil {
		return err
	}
	var taken bool
	if bytes.Equal(blob.MD5, body.MD5) {
		taken, err = commit(blob)
	} else {
		err = schemas.Errorf(schemas.Unavailable, "BadDigest", "the bytes that reached the peer do not have their digest")
	}
	s.Blobs.Unstage(ctx, blob, taken && err == nil)
	return err
}

// MergePart implements schemas.PeerRoutes.
func (s *Service) MergePart(ctx context.Context, call schemas.PeerCall, versionID string, number int, body schemas.Body) error {
	bucket, err := s.Admit(ctx, call)
	if err != nil {
		return err
	}
	id, err := parseStamp(versionID)
	if err != nil {
		return err
	}
	if number < 1 || number > metadata.MaxParts {
		return refusal("a part's number is from 1 to %d", metadata.MaxParts)
	}
	err = s.store(ctx, bucket, call.Key, body, func(blob metadata.NewBlob) (bool, error) {
		part := metadata.UploadPart{Part: metadata.Part{Blob: blob.Name, Size: blob.Size}, Number: number, ETag: hex.EncodeToString(blob.MD5), Modified: s.Metadata.Now()}
		return true, s.Metadata.PutPart(ctx, metadata.IncomingUpload(call.Bucket, call.Key, id), part, blob)
	})
	if errors.Is(err, metadata.ErrNoUpload) {
		return schemas.Errorf(schemas.Missing, "NoSuchUpload", "the peer is not waiting for the version's parts")
	}
	return Classed(call, err)
}

// MergeRemoval implements schemas.PeerRoutes.
func (s *Service) MergeRemoval(ctx context.Context, call schemas.PeerCall, versionID string) error {
	if _, err := s.Admit(ctx, call); err != nil {
		return err
	}
	id, err := parseStamp(versionID)
	if err != nil {
		return err
	}
	return Classed(call, s.Metadata.MergeRemoval(ctx, call, id))
}

// ReadVersion implements schemas.PeerRoutes. It turns to no replica, or two peers could ask each other for ever.
func (s *Service) ReadVersion(ctx context.Context, call schemas.PeerCall, versionID string, span schemas.Span) (schemas.Body, error) {
	v, err := s.version(ctx, call, versionID)
	if err != nil {
		return schemas.Body{}, err
	}
	if v.DeleteMarker || span.Offset < 0 || span.Length < 0 || span.Length > v.Size-span.Offset {
		return schemas.Body{}, refusal("the version does not have those bytes")
	}
	reader, err := s.Blobs.Open(ctx, v.Content.Parts, span)
	if err != nil {
		return schemas.Body{}, Classed(call, err)
	}
	return schemas.Body{ReadCloser: reader, Size: span.Length}, nil
}

func (s *Service) version(ctx context.Context, call schemas.PeerCall, versionID string) (metadata.Version, error) {
	if _, err := s.Admit(ctx, call); err != nil {
		return metadata.Version{}, err
	}
	if _, err := parseStamp(versionID); err != nil {
		return metadata.Version{}, err
	}
	v, err := s.Metadata.Version(ctx, call.Bucket, call.Key, versionID)
	return v, Classed(call, err)
}

// Identify implements schemas.PeerRoutes.
func (s *Service) Identify(context.Context) (string, error) { return s.Metadata.Installation(), nil }

// Digest implements schemas.PeerRoutes.
func (s *Service) Digest(ctx context.Context, call schemas.PeerCall, span schemas.PeerRange) (schemas.PeerDigest, error) {
	answer := schemas.PeerDigest{Installation: s.Metadata.Installation(), Time: s.Metadata.Now()}
	if _, err := s.Admit(ctx, call); err != nil {
		return answer, err
	}
	if _, ok := metadata.ParseStamp(span.After.VersionID); !ok && span.After.VersionID != "" {
		return answer, refusal("the range does not begin at a version id")
	}
	if err := s.Metadata.MeetSender(ctx, call); err != nil {
		return answer, err
	}
	versions, err := s.Metadata.Versions(ctx, metadata.Range{Bucket: call.Bucket, From: span.After.Key, Limit: schemas.MaxPeerEntries + 1}, metadata.Stamp(span.After.VersionID))
	if last := span.Through; last.Key != "" {
		versions = slices.DeleteFunc(versions, func(v metadata.Version) bool {
			return v.Key > last.Key || v.Key == last.Key && string(v.ID) < last.VersionID
		})
	}
	if len(versions) <= schemas.MaxPeerEntries {
		answer.Digest = digestOf(versions)
	}
	return answer, err
}

// Offer implements schemas.PeerRoutes.
func (s *Service) Offer(ctx context.Context, call schemas.PeerCall, entries []schemas.PeerEntry) ([]schemas.PeerState, error) {
	bucket, err := s.Admit(ctx, call)
	if err != nil {
		return nil, err
	}
	if len(entries) > schemas.MaxPeerEntries || slices.ContainsFunc(entries, func(entry schemas.PeerEntry) bool {
		_, ok := metadata.ParseStamp(entry.VersionID)
		return !ok || !validKey(entry.Key)
	}) {
		return nil, refusal("an offer has up to %d entries, each with a key and a version id", schemas.MaxPeerEntries)
	}
	states, err := s.Metadata.Offered(ctx, bucket, entries)
	return states, Classed(call, err)
}

// Confirm implements schemas.PeerRoutes.
func (s *Service) Confirm(ctx context.Context, call schemas.PeerCall, since time.Time) error {
	if _, err := s.Admit(ctx, call); err != nil {
		return err
	}
	installation, remote, _ := schemas.SplitPeerName(call.Sender)
	return s.Metadata.ConfirmPeer(ctx, metadata.Peer{Bucket: call.Bucket, Installation: installation, Remote: remote}, since)
}
