package gateway

import (
	"context"
	"errors"
	"slices"
	"strings"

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
	if explained.Copies, err = g.explainCopies(ctx, v); err != nil {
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

func (g *Gateway) explainCopies(ctx context.Context, v Version) ([]schemas.ExplainedCopy, error) {
	copies := []schemas.ExplainedCopy{}
	for _, part := range v.Content.Parts {
		blob, err := g.metadata.Blob(ctx, part.Blob)
		if err != nil {
			return nil, err
		}
		for _, stored := range blob.Copies {
			at := slices.IndexFunc(copies, func(c schemas.ExplainedCopy) bool { return c.Location == stored.Location })
			if at < 0 {
				at, copies = len(copies), append(copies, schemas.ExplainedCopy{Location: stored.Location})
			}
			copies[at].Blobs++
			copies[at].Bytes += blob.Size
		}
	}
	return copies, nil
}
