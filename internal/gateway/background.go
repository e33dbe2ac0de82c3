package gateway

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/metadata"
)

const (
	// tombstoneLife is how long a removed version's id is remembered at least.
	tombstoneLife = 24 * time.Hour
	// expirePage and tombstonePage bound one transaction of collection, and roundsPerPass one pass.
	expirePage    = 16
	tombstonePage = 500
	roundsPerPass = 64
)

// Run does a gateway's background work until ctx ends. It gives space back: it aborts the uploads that
// have had no part for uploadExpiry, removes unused blobs, and forgets old tombstones. It watches the
// locations, and keeps the gateway known to the others. It fails only if a bucket has come to live beyond its reach.
func (g *Gateway) Run(ctx context.Context, uploadExpiry time.Duration) error {
	ctx, stop := context.WithCancel(ctx)
	var aides sync.WaitGroup
	defer aides.Wait()
	defer stop()
	aides.Go(func() { g.blobs.Watch(ctx) })
	aides.Go(func() { periodic.Run(ctx, blobs.RefreshInterval, "reading the pools' state", g.log, g.blobs.Refresh) })
	aides.Go(func() {
		periodic.Run(ctx, blobs.KeepAliveInterval, "collection", g.log, func(ctx context.Context) error {
			return errors.Join(g.expireUploads(ctx, uploadExpiry), g.blobs.Collect(ctx), g.collectTombstones(ctx))
		})
	})
	var fatal error
	periodic.Run(ctx, blobs.KeepAliveInterval, "the heartbeat", g.log, func(ctx context.Context) error {
		err := g.blobs.KeepAlive(ctx)
		if _, beyondReach := errors.AsType[*metadata.UnreachableError](err); beyondReach {
			fatal = unreachable(err)
			stop()
		}
		return err
	})
	return fatal
}

// HomeTrouble returns why locations that buckets live on are down, or nil.
func (g *Gateway) HomeTrouble(context.Context) error { return g.blobs.Trouble() }

// Attach makes this process a gateway of the installation, under a name that tells an operator which
// one it is. It refuses with a *ConfigError if any data lives where it cannot reach it.
func (g *Gateway) Attach(ctx context.Context, name string) error {
	return unreachable(g.blobs.Attach(ctx, name))
}

func unreachable(err error) error {
	cause, ok := errors.AsType[*metadata.UnreachableError](err)
	switch {
	case !ok:
		return err
	case cause.Rival != "":
		return &ConfigError{cause.Error() + ": give all gateways one config, and stop them all to change a pool"}
	case cause.Location == "":
		return &ConfigError{cause.Error() + ": add it again"}
	case cause.Have == "":
		return &ConfigError{cause.Error() + ": add it again, and remove it once afterbeat location drain says that is safe"}
	default:
		return &ConfigError{cause.Error() + ": mount or configure the storage that holds the data"}
	}
}

func (g *Gateway) expireUploads(ctx context.Context, expiry time.Duration) error {
	for range roundsPerPass {
		expired, err := g.metadata.ExpireUploads(ctx, g.metadata.Now().Add(-expiry), expirePage)
		if err != nil || len(expired) == 0 {
			return err
		}
		for _, upload := range expired {
			g.log.Info().Str("bucket", upload.Bucket).Str("key", upload.Key).Str("upload", upload.ID).Msg("aborted an abandoned upload")
		}
	}
	return nil
}

func (g *Gateway) collectTombstones(ctx context.Context) error {
	for range roundsPerPass {
		count, err := g.metadata.CollectTombstones(ctx, tombstoneLife, tombstonePage)
		if err != nil || count < tombstonePage {
			return err
		}
	}
	return nil
}
