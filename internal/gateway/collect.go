package gateway

import (
	"context"
	"errors"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/blobs"
)

const (
	// tombstoneLife is how long a removed version's id is remembered.
	tombstoneLife = 24 * time.Hour
	// expirePage and tombstonePage bound one transaction of collection, and roundsPerPass one pass.
	expirePage    = 16
	tombstonePage = 500
	roundsPerPass = 64
)

// Collect gives space back until ctx ends: it aborts the uploads that have had no part for
// uploadExpiry, removes unused blobs, and forgets old tombstones.
func (g *Gateway) Collect(ctx context.Context, uploadExpiry time.Duration, log zerolog.Logger) {
	ticker := time.NewTicker(blobs.CollectInterval)
	defer ticker.Stop()
	for failing := false; ; {
		err := errors.Join(g.expireUploads(ctx, uploadExpiry, log), g.blobs.Collect(ctx), g.collectTombstones(ctx))
		if err != nil && !failing && ctx.Err() == nil {
			log.Error().Err(err).Msg("collection failed; it is tried again until it works")
		}
		failing = err != nil
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

func (g *Gateway) expireUploads(ctx context.Context, expiry time.Duration, log zerolog.Logger) error {
	for range roundsPerPass {
		expired, err := g.metadata.ExpireUploads(ctx, g.metadata.Now().Add(-expiry), expirePage)
		if err != nil || len(expired) == 0 {
			return err
		}
		for _, upload := range expired {
			log.Info().Str("bucket", upload.Bucket).Str("key", upload.Key).Str("upload", upload.ID).Msg("aborted an abandoned upload")
		}
	}
	return nil
}

func (g *Gateway) collectTombstones(ctx context.Context) error {
	for range roundsPerPass {
		count, err := g.metadata.CollectTombstones(ctx, g.metadata.Now().Add(-tombstoneLife), tombstonePage)
		if err != nil || count < tombstonePage {
			return err
		}
	}
	return nil
}
