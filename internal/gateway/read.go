package gateway

import (
	"context"
	"io"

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
	spares := g.sites.Spares(ctx, object.Version, object.replicas, func(site string, cause error) {
		g.replicaReads.Add(1)
		g.replicaLog.Warn().Err(cause).Str("bucket", object.Bucket).Str("key", object.Key).Str("version", object.PublicID()).
			Str("site", site).Msg("a version's own bytes cannot be read: reading its replica")
	})
	reader, err := g.blobs.Open(ctx, object.Content.Parts, span, spares...)
	if err != nil {
		return nil, refusal(err)
	}
	return reader, nil
}

// ReplicaReads returns how often a read has turned to a replica.
func (g *Gateway) ReplicaReads() int64 { return g.replicaReads.Load() }
