// Package tasks owns the steps that a processor runs on one key. Each is idempotent: it reads the
// present state through Routes and does what is still owed.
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
}
