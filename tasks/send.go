package tasks

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// singleLimit is the largest single write that is sent on as one. Such a request carries the MD5
	// taken at ingest, while each part of a split one must be hashed first.
	singleLimit = 64 << 20
	// splitSize is the size of the parts that a larger single write is sent in.
	splitSize = 16 << 20
	// maxParts is S3's limit for one upload.
	maxParts = 10000
	// partParallelism is how many parts of one version are under way at once.
	partParallelism = 4
)

// plan returns the spans that a version is sent in. A multipart version keeps its own parts, whose
// digests are stored and whose sizes S3's limits already hold for.
func plan(work schemas.Work) []schemas.Span {
	sizes := work.PartSizes
	if len(sizes) <= 1 {
		if work.Size <= singleLimit {
			return []schemas.Span{{Length: work.Size}}
		}
		sizes = nil
		// An import can be too large for that many parts of the usual size.
		part := splitSize * ((work.Size-1)/(splitSize*maxParts) + 1)
		for left := work.Size; left > 0; left -= part {
			sizes = append(sizes, min(left, part))
		}
	}
	spans := make([]schemas.Span, len(sizes))
	var offset int64
	for i, size := range sizes {
		spans[i], offset = schemas.Span{Offset: offset, Length: size}, offset+size
	}
	return spans
}

// send streams a version from the source to the site, and returns the site's id for it.
func (r *Replication) send(ctx context.Context, work schemas.Work) (string, error) {
	spans := plan(work)
	if len(spans) > 1 {
		return r.sendParts(ctx, work, spans)
	}
	body, err := r.routes.Read(ctx, r.target, work.VersionID, spans[0])
	if err != nil {
		return "", err
	}
	defer body.Close()
	id, err := r.routes.Put(ctx, r.target, work.VersionID, work.Attributes, body)
	return id, r.sent(work, err)
}

// sendMarker deletes the key at the site, and returns the site's id for the marker.
func (r *Replication) sendMarker(ctx context.Context, work schemas.Work) (string, error) {
	id, err := r.routes.Delete(ctx, r.target)
	if err != nil || id != "" || slices.Contains(work.Neighbours, "") {
		return id, r.sent(work, err)
	}
	// No id would say that the site keeps no versions. But Ceph also gives none when the key has a
	// marker already, which then stands for both.
	r.noteTried(work)
	holding, err := r.routes.Look(ctx, r.target)
	if schemas.ClassOf(err) == schemas.Refused || !holding.IsDeleteMarker && err == nil {
		return "", nil
	}
	return holding.SiteVersionID, err
}

func (r *Replication) sendParts(ctx context.Context, work schemas.Work, spans []schemas.Span) (string, error) {
	upload, err := r.routes.BeginUpload(ctx, r.target, work.VersionID, work.Attributes)
	if err != nil {
		return "", err
	}
	parts := make([]schemas.SentPart, len(spans))
	for _, part := range upload.Parts {
		// The upload is this version's alone, and the site checked each part as it arrived.
		if part.Number >= 1 && part.Number <= len(spans) && part.Size == spans[part.Number-1].Length {
			parts[part.Number-1] = part
		}
	}
	// After a failure no part starts, but those under way finish: the next attempt keeps them.
	group, failed := errgroup.WithContext(ctx)
	group.SetLimit(partParallelism)
	for i, span := range spans {
		if parts[i].Number != 0 {
			continue
		}
		group.Go(func() (err error) {
			if err := failed.Err(); err != nil {
				return err
			}
			parts[i], err = r.sendPart(ctx, work, upload.ID, i+1, span)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return "", err
	}
	id, err := r.routes.CompleteUpload(ctx, r.target, work.VersionID, upload.ID, work.Attributes, parts)
	if err == nil {
		err = r.refreshTags(ctx, work, id)
	}
	if err != nil {
		// Whatever the error, the version may be there: an upload is also missing once it has completed.
		r.noteTried(work)
	}
	return id, r.sent(work, err)
}

func (r *Replication) sendPart(ctx context.Context, work schemas.Work, uploadID string, number int, span schemas.Span) (schemas.SentPart, error) {
	body, err := r.routes.Read(ctx, r.target, work.VersionID, span)
	if err != nil {
		return schemas.SentPart{}, err
	}
	defer body.Close()
	return r.routes.PutPart(ctx, r.target, uploadID, number, body)
}
