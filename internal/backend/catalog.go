package backend

import (
	"context"
	"io"
	"iter"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// Catalog reads back what a Site holds, and changes nothing. Keys and attributes come back as they
// were given to the Site. Errors and version ids are as in Site, and no method retries.
type Catalog interface {
	// List yields the history of every key that begins with prefix, but those under ReservedPrefix. It
	// yields once for each request, so a page may be empty, and ends after an error. A listing that does
	// not advance is an error. resume is empty, or the Resume of the last key that the caller has dealt with.
	//
	// The keys for which Sorts holds come in the order of their bytes. The others come anywhere.
	List(ctx context.Context, prefix, resume string) iter.Seq2[[]History, error]
	// Sorts reports whether List gives a key in its place. A store that renames a key may not.
	Sorts(key string) bool
	// History returns the history of one key, without Resume. It has no versions if the key is not there.
	History(ctx context.Context, key string) (History, error)
	// Describe returns a version that is no delete marker, or fails as Missing.
	Describe(ctx context.Context, key, versionID string) (Description, error)
	// Open reads a span of such a version, or fails as Missing. The bytes are as stored, whatever their
	// content encoding. If the version is too short, the stream ends early with io.EOF; a broken one is an error.
	Open(ctx context.Context, key, versionID string, span schemas.Span) (io.ReadCloser, error)
}

// History is all that a site has under one key.
type History struct {
	Key string
	// Versions are in the order of their arrival, the last first. So the first is the current one.
	Versions []Listed
	// Resume is where a listing goes on after this key. It is valid UTF-8, and holds in another process.
	Resume string
}

// Listed is a version as a listing shows it.
type Listed struct {
	// ID is what Put or Delete returned. An empty one names the version that has none.
	ID string
	// DeleteMarker is also set where a store has no markers, but its versions show that the key was deleted.
	DeleteMarker bool
	// Arrived is by the site's clock.
	Arrived time.Time
	Size    int64
	// MD5 is in hex, or empty. A listing cannot always tell a digest from an ETag that only looks like
	// one, so it proves a match and never a difference.
	MD5 string
}

// Description is a version in full.
type Description struct {
	Size int64
	// MD5 is in hex, and empty unless it is the digest of the bytes.
	MD5 string
	// Attributes has the tags, and the metadata that marks a replica. Both are sorted by name.
	Attributes schemas.Attributes
}
