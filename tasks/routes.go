// Package tasks owns the steps that a processor runs on one key or blob. Each is idempotent: it reads the
// present state through Routes or CopyRoutes, and does what is still owed.
package tasks

import (
	"context"

	"github.com/afterbeat/afterbeat/schemas"
)

// Routes is all that a task can reach: the backbeat routes, over HTTP or in process.
//
// Errors are classed by schemas.ClassOf. A call that takes a Target fails as Fenced once the
// claim has ended. Owed and the calls that reach the site fail as Paused while it is paused.
// No call retries, and site version ids are empty where the site keeps no versions.
type Routes interface {
	// Sites returns the names of the sites that the gateway can write to.
	Sites(ctx context.Context) ([]string, error)
	// Claim takes a partition of a site's entries, and fences whoever held it.
	Claim(ctx context.Context, site string, partition int) (schemas.Claim, error)
	// Owed returns the key's next step: its oldest PENDING version first.
	Owed(ctx context.Context, target schemas.Target) (schemas.Work, error)
	// WriteBack records a step's result together with its status event.
	WriteBack(ctx context.Context, target schemas.Target, result schemas.Result) (schemas.Receipt, error)
	// Read opens bytes of a source version. The stream fails before it would yield a wrong byte.
	Read(ctx context.Context, target schemas.Target, versionID string, span schemas.Span) (schemas.Body, error)

	// Look returns what the site has current.
	Look(ctx context.Context, target schemas.Target) (schemas.Holding, error)
	// Put writes a version in one request, which the site checks against the body's MD5. If the
	// body itself fails, the error is the body's.
	Put(ctx context.Context, target schemas.Target, versionID string, attributes schemas.Attributes, body schemas.Body) (siteVersionID string, err error)
	// Deliver is Read, Put and the WriteBack of COMPLETED in one call, for work that is Direct.
	Deliver(ctx context.Context, target schemas.Target, work schemas.Work) (schemas.Delivery, error)
	// Delete writes a delete marker, or removes the object where the site keeps no versions.
	Delete(ctx context.Context, target schemas.Target) (siteVersionID string, err error)
	// SetTags replaces the tags of one of the site's versions. It fails as Missing if that is gone.
	SetTags(ctx context.Context, target schemas.Target, siteVersionID string, tags []schemas.Pair) error

	// BeginUpload resumes the version's upload at the site, or starts one. A key has at most one
	// upload at a site: that of another version is aborted first.
	BeginUpload(ctx context.Context, target schemas.Target, versionID string, attributes schemas.Attributes) (schemas.Upload, error)
	// PutPart writes one part, which the site checks against the body's MD5.
	PutPart(ctx context.Context, target schemas.Target, uploadID string, number int, body schemas.Body) (schemas.SentPart, error)
	// CompleteUpload joins the parts into a version.
	CompleteUpload(ctx context.Context, target schemas.Target, versionID, uploadID string, attributes schemas.Attributes, parts []schemas.SentPart) (siteVersionID string, err error)
	// AbortUpload aborts the key's upload at the site, if it has one. If the site refuses, it
	// succeeds, and the upload is owed an abort again later.
	AbortUpload(ctx context.Context, target schemas.Target) error

	// Push has the gateway send a peer the version, its tags or its tombstone, whichever is owed now. With
	// repeat, the peer is asked before any bytes are sent.
	Push(ctx context.Context, target schemas.Target, versionID string, repeat bool) (schemas.Push, error)
}

// CopyRoutes is all that a task on a blob's copies can reach. Errors are classed as in Routes. Such tasks
// need no claim: each copy gets a name of its own, and counts only if it is still owed when it is recorded.
type CopyRoutes interface {
	// Locations returns the names of the locations that copies may be moved to or from.
	Locations(ctx context.Context) ([]string, error)
	// OwedMove returns what the blob owes the location. It fails as Unavailable while a copy could not be written there.
	OwedMove(ctx context.Context, target schemas.BlobTarget) (schemas.Move, error)
	// ReadBlob opens the whole blob, and names the location that it comes from. The stream fails before it would
	// yield a wrong byte: as SourceDown if no copy can be reached, and as Refused if all are damaged.
	ReadBlob(ctx context.Context, target schemas.BlobTarget) (body schemas.Body, source string, err error)
	// PutCopy writes the copy, checks it against the blob's digest, and ends the move. It fails as Gone if the copy is
	// not needed any more, and as Refused if the location is full. If the body itself fails, the error is the body's.
	PutCopy(ctx context.Context, target schemas.BlobTarget, source string, body schemas.Body) error
	// PullCopy is ReadBlob and PutCopy for a direct move, with the bytes going from node to node. It reports false if no
	// node could give them, and has then changed nothing.
	PullCopy(ctx context.Context, target schemas.BlobTarget) (pulled bool, err error)
	// RemoveCopy ends a move that asks for a removal. The gateway decides whether the copy can go.
	RemoveCopy(ctx context.Context, target schemas.BlobTarget) error
	// GiveUp ends a move that was refused.
	GiveUp(ctx context.Context, target schemas.BlobTarget, cause string) error
}
