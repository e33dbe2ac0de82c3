package gateway

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// explainPage is how many versions a page of an explanation has.
const explainPage = 100

// Explain says where the versions of a key are, a page at a time. With a VersionID it explains
// only that one.
func (g *Gateway) Explain(ctx context.Context, ref Ref, marker string) (schemas.Explanation, error) {
	page := schemas.Explanation{Bucket: ref.Bucket, Key: ref.Key, Versions: []schemas.ExplainedVersion{}}
	if _, err := g.bucket(ctx, ref); err != nil {
		return page, err
	}
	if _, ok := metadata.ParseStamp(marker); !ok && marker != "" {
		return page, s3error.New(s3error.InvalidArgument, "The marker is not one that an explanation gave.")
	}
	ids, missing := []string{ref.VersionID}, metadata.ErrNoVersion
	if ref.VersionID == "" {
		ids, missing = nil, metadata.ErrNoKey
		listed, err := g.metadata.Versions(ctx, metadata.Range{Bucket: ref.Bucket, Prefix: ref.Key, From: ref.Key, Limit: explainPage + 1}, metadata.Stamp(marker))
		if err != nil {
			return page, err
		}
		for _, version := range listed {
			if version.Key == ref.Key {
				ids = append(ids, string(version.ID))
			}
		}
		if len(ids) > explainPage {
			ids, page.NextMarker = ids[:explainPage], ids[explainPage-1]
		}
	}
	for _, id := range ids {
		explained, err := g.explainVersion(ctx, ref, id)
		if errors.Is(err, metadata.ErrNoVersion) {
			continue
		}
		if err != nil {
			return page, err
		}
		page.Versions = append(page.Versions, explained)
	}
	if len(page.Versions) == 0 && marker == "" {
		return page, refusal(missing)
	}
	return page, nil
}

func (g *Gateway) explainVersion(ctx context.Context, ref Ref, id string) (schemas.ExplainedVersion, error) {
	v, err := g.metadata.Version(ctx, ref.Bucket, ref.Key, id)
	if err != nil {
		return schemas.ExplainedVersion{}, err
	}
	explained := schemas.ExplainedVersion{
		VersionID:      v.PublicID(),
		IsLatest:       v.Latest,
		IsDeleteMarker: v.DeleteMarker,
		Size:           v.Size,
		ETag:           v.ETag,
		LastModified:   v.Modified,
		Replicas:       []schemas.ExplainedReplica{},
	}
	if err := g.explainCopies(ctx, v, &explained); err != nil {
		return explained, err
	}
	replicas, err := g.metadata.Replicas(ctx, v)
	if err != nil || len(replicas) == 0 {
		return explained, err
	}
	var sites, types []string
	for _, replica := range replicas {
		explained.Replicas = append(explained.Replicas, schemas.ExplainedReplica{
			Site:      replica.Site,
			Status:    replica.Status,
			VersionID: siteVersionID(replica),
			Since:     replica.ChangedAt,
			Error:     replica.Error,
		})
		sites = append(sites, replica.Site)
		if !slices.Contains(types, replica.StorageType) {
			types = append(types, replica.StorageType)
		}
	}
	explained.ReplicationInfo = &schemas.ReplicationInfo{
		Status:       Object{Version: v, replicas: replicas}.ReplicationStatus(),
		StorageClass: strings.Join(sites, ","),
		StorageType:  strings.Join(types, ","),
	}
	return explained, nil
}

func (g *Gateway) explainCopies(ctx context.Context, v Version, explained *schemas.ExplainedVersion) error {
	explained.Copies = []schemas.ExplainedCopy{}
	for i, part := range v.Content.Parts {
		blob, err := g.metadata.Blob(ctx, part.Blob)
		if err != nil {
			return err
		}
		pool, err := g.blobs.Pool(blob.Pool)
		if err != nil {
			return err
		}
		if counted := pool.Counted(blob.On()); i == 0 || counted < explained.Redundancy {
			explained.Pool, explained.Factor, explained.Redundancy = pool.Name, pool.Factor, counted
		}
		misplaced := pool.Misplaced(blobs.Placed(blob))
		for _, stored := range blob.Copies {
			at := slices.IndexFunc(explained.Copies, func(c schemas.ExplainedCopy) bool { return c.Location == stored.Location })
			if l := pool.Location(stored.Location); at < 0 {
				at, explained.Copies = len(explained.Copies), append(explained.Copies, schemas.ExplainedCopy{
					Location: l.Name, Health: g.blobs.Health(pool, l), Counted: !l.Lost, Reason: string(stored.Reason),
				})
			}
			c := &explained.Copies[at]
			if c.Misplaced = c.Misplaced || slices.Contains(misplaced, c.Location); stored.Damaged {
				c.Damaged++
			} else {
				c.Blobs, c.Bytes = c.Blobs+1, c.Bytes+blob.Size
			}
		}
	}
	return nil
}
