package backend

import (
	"context"
	"errors"
	"io"
	"iter"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// ErrChanged means that a location answered, and has another object under the key.
var ErrChanged = errors.New("the object has changed")

// Shelf gives the plain objects of a remote bucket, which others have put there and Afterbeat can take
// in place. Errors are as in Store, and no method retries.
type Shelf interface {
	// Objects yields the current objects whose keys begin with prefix, but those under ReservedPrefix. Pages,
	// resume and order are as in Catalog.List.
	Objects(ctx context.Context, prefix, resume string) iter.Seq2[[]Object, error]
	// Sorts is Catalog's.
	Sorts(key string) bool
	// Object returns the current object under a key, without Resume, or ErrNotFound.
	Object(ctx context.Context, key string) (Object, Description, error)
	// ReadObject is Store.Read on condition of the ETag. It fails with ErrNotFound or ErrChanged.
	ReadObject(ctx context.Context, key, etag string, span schemas.Span) (io.ReadCloser, error)
	// RemoveObject deletes the object if it has the ETag, and otherwise fails with ErrChanged. It succeeds when
	// the object is already gone. It never removes a version by its id.
	RemoveObject(ctx context.Context, key, etag string) error
}

// Object is a plain object. A listing and Shelf.Object give the same ETag and Modified.
type Object struct {
	Key  string
	Size int64
	// ETag is not empty, has no quotes, and changes with the bytes.
	ETag string
	// Modified is in whole seconds, and changes with the metadata too.
	Modified time.Time
	Resume   string
}
