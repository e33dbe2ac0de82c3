package compare

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/replicas"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// difference says how the site's version differs from the source's, or nothing. Unless the job is deep, it
// asks the site only where the listing leaves a doubt.
func (e *examination) difference(ctx context.Context, v metadata.Standing, listed backend.Listed) (string, error) {
	digests := listed.MD5 != "" && digest(v) != ""
	if !e.spec.Deep && listed.Size == v.Size && (digests && listed.MD5 == digest(v) || !digests && listed.ID != "") {
		return "", nil
	}
	return e.differenceInFull(ctx, v, listed)
}

// digest returns a version's MD5, if its ETag is one. The ETags of multipart uploads depend on the sizes
// of the parts, and so say nothing.
func digest(v metadata.Standing) string {
	if strings.Contains(v.ETag, "-") {
		return ""
	}
	return v.ETag
}

func (e *examination) differenceInFull(ctx context.Context, v metadata.Standing, listed backend.Listed) (string, error) {
	there, err := e.describe(ctx, listed.ID)
	marks := replicas.MarksOf(there.Attributes, there.Size)
	switch {
	case err != nil:
		return unreadable(err)
	case there.Size != v.Size:
		return fmt.Sprintf("its size is %d there, and %d at the source", there.Size, v.Size), nil
	case there.MD5 != "" && digest(v) != "" && there.MD5 != digest(v):
		return fmt.Sprintf("its MD5 is %s there, and %s at the source", there.MD5, digest(v)), nil
	case marks.Version == "":
		return "the object there was not written by Afterbeat", nil
	case marks.Version != v.ID && (listed.ID == "" || listed.ID != v.Replica.SiteVersionID):
		// By the site's id it may be a version that a restore has renumbered.
		return "the object there is the version " + string(marks.Version), nil
	}
	if difference := attributeDifference(v.Attributes, there.Attributes); difference != "" || !e.spec.Deep {
		return difference, nil
	}
	return e.byteDifference(ctx, v, listed)
}

func (e *examination) byteDifference(ctx context.Context, v metadata.Standing, listed backend.Listed) (string, error) {
	version, err := e.Metadata.Version(ctx, v.Bucket, v.Key, string(v.ID))
	same := false
	if err == nil {
		stream := e.reader.Open(ctx, v.Key, listed.ID, v.Size)
		defer stream.Close()
		same, err = e.Blobs.Matches(ctx, version.Content.Parts, e.visit.Metered(stream))
	}
	switch {
	case same, errors.Is(err, metadata.ErrNoVersion), errors.Is(err, metadata.ErrNoBlob): // or it was removed meanwhile
		return "", nil
	case err != nil:
		return unreadable(err)
	default:
		return "its bytes do not match the source's checksums", nil
	}
}

// unreadable makes a difference of an answer about the one version. Any other error ends the job: that a
// site denies us, or is down, says nothing about what it holds, and a repair must not send it all again.
func unreadable(err error) (string, error) {
	if answer, ok := errors.AsType[*schemas.Error](err); ok && (answer.Class == schemas.Missing || answer.Code == replicas.CodeCutShort) {
		return "it is listed, but cannot be read: " + answer.Error(), nil
	}
	return "", fmt.Errorf("cannot read a replica: %w", err)
}

// attributeDifference names the first attribute that the site has otherwise. Stores fill in content headers
// of their own, so only those that the source has count.
func attributeDifference(source, site schemas.Attributes) string {
	for _, header := range [...]struct{ name, source, site string }{
		{"Content-Type", source.ContentType, site.ContentType},
		{"Content-Encoding", source.ContentEncoding, site.ContentEncoding},
		{"Content-Disposition", source.ContentDisposition, site.ContentDisposition},
		{"Content-Language", source.ContentLanguage, site.ContentLanguage},
		{"Cache-Control", source.CacheControl, site.CacheControl},
		{"Expires", source.Expires, site.Expires},
	} {
		if header.source != "" && strings.TrimSpace(header.source) != strings.TrimSpace(header.site) {
			return "its " + header.name + " differs"
		}
	}
	switch {
	case !slices.Equal(replicas.Unmarked(source).Metadata, replicas.Unmarked(site).Metadata):
		return "its user metadata differs"
	case !slices.Equal(source.Tags, site.Tags):
		return "its tags differ"
	default:
		return ""
	}
}

func (e *examination) describe(ctx context.Context, id string) (backend.Description, error) {
	if description, ok := e.described[id]; ok {
		return description, nil
	}
	description, err := e.reader.Describe(ctx, e.key, id)
	if err == nil {
		if e.described == nil {
			e.described = map[string]backend.Description{}
		}
		e.described[id] = description
	}
	return description, err
}

// stranger returns the last arrival of a source version among the site's objects that no replica names.
func (e *examination) stranger(ctx context.Context, id metadata.Stamp) (backend.Listed, bool, error) {
	if e.strangers == nil && len(e.site) > 0 {
		e.strangers = map[metadata.Stamp]backend.Listed{}
		named := map[string]bool{}
		for _, v := range e.source {
			named[v.Replica.SiteVersionID] = v.Replica.SiteVersionID != ""
		}
		for _, listed := range slices.Backward(e.site) {
			if listed.DeleteMarker || named[listed.ID] {
				continue
			}
			description, err := e.describe(ctx, listed.ID)
			switch class := schemas.ClassOf(err); {
			case err == nil:
				e.strangers[replicas.MarksOf(description.Attributes, description.Size).Version] = listed
			case class == schemas.Missing, class == schemas.Refused && !e.verifies():
				// A backfill that may not look sends: a second version is better than none.
			default:
				return backend.Listed{}, false, fmt.Errorf("cannot read a replica: %w", err)
			}
		}
	}
	listed, found := e.strangers[id]
	return listed, found, nil
}
