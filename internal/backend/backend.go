// Package backend owns the contracts that a location fulfils. Each type of location is a folder below it.
package backend

import (
	"context"
	"errors"
	"io"
	"iter"

	"github.com/afterbeat/afterbeat/schemas"
)

// ErrNotFound means that a location answered, and does not have the blob.
var ErrNotFound = errors.New("blob not found")

// ReservedPrefix begins the key of every blob in a bucket or container, and of no replica. The
// installation's id and a slash follow it.
const ReservedPrefix = ".afterbeat/"

// Store holds copies of blobs. A name is lower-case hex, at least 16 long, with a random end, and
// is never written twice.
//
// A store that is reached over a network reports its faults as a *schemas.Error, without secrets.
// Only a blob that it is sure it lacks is ErrNotFound: a missing disk or bucket is an error.
type Store interface {
	// Identity says, for people, which storage this is. It is the same for all who reach that storage,
	// by whatever path or address, and differs for other storage as far as the store can tell.
	Identity() string
	// Write reads body, which has size bytes, to its end, and returns once the bytes would survive a
	// power cut. An error from body is returned wrapped. After an error, bytes may remain until Remove.
	Write(ctx context.Context, name string, body io.Reader, size int64) error
	// Read opens a range of a blob. If the blob is too short, the stream ends early.
	Read(ctx context.Context, name string, span schemas.Span) (io.ReadCloser, error)
	// Remove succeeds when the blob is already gone. After an error the blob may or may not exist.
	Remove(ctx context.Context, name string) error
	// Stat asks about a blob without reading it, or fails with ErrNotFound.
	Stat(ctx context.Context, name string) (Stat, error)
	// Blobs yields all blobs, a page at a time. Pages and resume are as in Catalog.List.
	Blobs(ctx context.Context, resume string) iter.Seq2[[]Stored, error]
	// Sorted reports whether Blobs gives them in the order of their names. If not, Stat must be cheap.
	Sorted() bool
}

// Stat is what a location says of a blob.
type Stat struct {
	Size int64
	// MD5 is nil unless the location itself has taken it of the bytes that it now holds.
	MD5 []byte
}

// Stored is a blob as a listing shows it.
type Stored struct {
	Name   string
	Size   int64
	Resume string
}

// Site holds replicas under their plain keys.
//
// Every error is a *schemas.Error of class Unavailable, Refused or Missing, without secrets. No
// method retries, since a blind repeat could add a version. None has a fixed deadline: a request
// fails when it makes no progress. Version ids are empty where the site keeps no versions.
type Site interface {
	// Current returns what is current under a key. An error is never reported as "nothing".
	Current(ctx context.Context, key string) (schemas.Holding, error)
	// Put writes an object, and has the site check it against the body's MD5.
	Put(ctx context.Context, key string, attributes schemas.Attributes, body schemas.Body) (versionID string, err error)
	// Delete writes a delete marker, or removes the object where the site keeps no versions.
	// Ceph adds no marker on top of another, and then returns no id.
	Delete(ctx context.Context, key string) (versionID string, err error)
	// SetTags replaces a version's tags. It fails as Missing if the version is not there.
	SetTags(ctx context.Context, key, versionID string, tags []schemas.Pair) error

	// BeginUpload starts a multipart upload. Some stores drop its tags, so set them again at the end.
	BeginUpload(ctx context.Context, key string, attributes schemas.Attributes) (uploadID string, err error)
	// PutPart writes a part, checked as in Put. It fails as Missing if the upload is not there.
	PutPart(ctx context.Context, key, uploadID string, number int, body schemas.Body) (schemas.SentPart, error)
	// Parts lists an upload's parts in order. It fails as Missing if the upload is not there.
	Parts(ctx context.Context, key, uploadID string) ([]schemas.SentPart, error)
	// CompleteUpload joins the parts. It is given the attributes again, for stores that take them last.
	// It fails as Missing if the upload or a part is not there.
	CompleteUpload(ctx context.Context, key, uploadID string, attributes schemas.Attributes, parts []schemas.SentPart) (versionID string, err error)
	// AbortUpload succeeds when the upload is already gone.
	AbortUpload(ctx context.Context, key, uploadID string) error
	// Uploads lists the ids of the open uploads of exactly this key.
	Uploads(ctx context.Context, key string) ([]string, error)
}
