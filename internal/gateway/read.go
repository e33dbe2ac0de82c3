package gateway

import (
	"context"
	"io"
	"slices"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/schemas"
)

// replicaLogBurst is how many reads from replicas are logged in a minute.
const replicaLogBurst = 10

// Open reads a span that lies within an object. Where its own bytes cannot be read, they come from a
// replica. The stream fails before it would yield a wrong byte.
func (g *Gateway) Open(ctx context.Context, object Object, span schemas.Span) (io.ReadCloser, error) {
	if object.remote != nil {
		reader, err := object.remote.Open(ctx, span)
		return reader, refusal(err)
	}
	reader, err := g.blobs.Open(ctx, object.Content.Parts, span, g.spares(ctx, object)...)
	if err != nil {
		return nil, refusal(err)
	}
	return reader, nil
}

// spares returns the object's COMPLETED replicas, and then those that were COMPLETED once and owe something again.
func (g *Gateway) spares(ctx context.Context, object Object) (spares []blobs.Spare) {
	completed := 0
	for _, replica := range object.replicas {
		site, err := g.sites.Find(replica.Site)
		if err != nil || !replica.Landed || replica.Status == schemas.Superseded {
			continue
		}
		at := len(spares)
		if replica.Status == schemas.Completed {
			at, completed = completed, completed+1
		}
		spares = slices.Insert(spares, at, blobs.Spare{Name: "the site " + site.Name, Open: func(span schemas.Span, cause error) (io.ReadCloser, error) {
			g.replicaReads.Add(1)
			g.replicaLog.Warn().Err(cause).Str("bucket", object.Bucket).Str("key", object.Key).Str("version", object.PublicID()).
				Str("site", site.Name).Msg("a version's own bytes cannot be read: reading its replica")
			return site.Open(ctx, object.Bucket, object.Key, replica.SiteVersionID, span)
		}})
	}
	return spares
}

// ReplicaReads returns how often a read has turned to a replica.
func (g *Gateway) ReplicaReads() int64 { return g.replicaReads.Load() }
