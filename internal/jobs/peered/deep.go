package peered

import (
	"bytes"
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"io"

	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/internal/patience"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// byteDifference reads a version from the peer, and says how it differs from its stored digests, or nothing. A
// repair sends each part that differs, and has mended the version only if the peer then gives the right bytes.
func (c *comparison) byteDifference(ctx context.Context, visit *jobs.Visit, listed metadata.Version) (difference string, mended bool, err error) {
	v, err := c.Metadata.Version(ctx, listed.Bucket, listed.Key, string(listed.ID))
	if errors.Is(err, metadata.ErrNoVersion) || err == nil && !c.bucket.Replication.Wants(c.spec.Site, v) {
		return "", false, nil
	} else if err != nil {
		return "", false, err
	}
	var span schemas.Span
	for i, part := range v.Content.Parts {
		span = schemas.Span{Offset: span.Offset + span.Length, Length: part.Size}
		found, err := c.partDifference(ctx, visit, v, part, span)
		if found == "" && err == nil {
			continue
		}
		if difference = found; err != nil || !c.spec.Repair || c.spec.DryRun {
			return difference, false, err
		}
		if err := c.link.MendPart(ctx, v, i+1); err != nil {
			return difference + "; its repair failed: " + err.Error(), false, ctx.Err()
		}
		if still, err := c.partDifference(ctx, visit, v, part, span); still != "" || err != nil {
			return still, false, err
		}
	}
	return difference, difference != "", nil
}

func (c *comparison) partDifference(ctx context.Context, visit *jobs.Visit, v metadata.Version, part metadata.Part, span schemas.Span) (string, error) {
	blob, err := c.Blobs.Summed(ctx, part.Blob)
	if errors.Is(err, metadata.ErrNoBlob) {
		return "", nil // it has been removed meanwhile
	} else if err != nil {
		return "", err
	}
	switch sum, err := c.digest(ctx, visit, v, span); {
	case schemas.ClassOf(err) == schemas.Missing:
		return "", nil // likewise, there
	case schemas.ClassOf(err) == schemas.Refused:
		return "it cannot be read there: " + err.Error(), nil
	case err != nil || bytes.Equal(sum, blob.MD5):
		return "", err
	default:
		return fmt.Sprintf("the part at %d has the MD5 %x there, and %x here", span.Offset, sum, blob.MD5), nil
	}
}

// digest hashes a span at the peer. After a short outage it goes on from where it was.
func (c *comparison) digest(ctx context.Context, visit *jobs.Visit, v metadata.Version, span schemas.Span) ([]byte, error) {
	digest := md5.New()
	for outage := (patience.Outage{}); ; {
		deadline := outage.Deadline()
		body, err := c.link.Routes.ReadVersion(ctx, c.link.About(v.Key), string(v.ID), span)
		if err == nil {
			var read int64
			read, err = io.Copy(digest, visit.Metered(body))
			if span.Offset, span.Length, _ = span.Offset+read, span.Length-read, body.Close(); read > 0 {
				outage = patience.Outage{}
				deadline = outage.Deadline()
			}
		}
		if err == nil {
			return digest.Sum(nil), nil
		}
		if err := outage.Endure(ctx, deadline, err); err != nil {
			return nil, err
		}
	}
}
