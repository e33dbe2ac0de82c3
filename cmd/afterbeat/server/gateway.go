package server

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/internal/bandwidth"
	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/delivery"
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/internal/jobs/compare"
	"github.com/afterbeat/afterbeat/internal/jobs/disks"
	"github.com/afterbeat/afterbeat/internal/jobs/moves"
	"github.com/afterbeat/afterbeat/internal/jobs/peered"
	"github.com/afterbeat/afterbeat/internal/jobs/reconcile"
	"github.com/afterbeat/afterbeat/internal/jobs/restore"
	"github.com/afterbeat/afterbeat/internal/jobs/scrub"
	"github.com/afterbeat/afterbeat/internal/keys"
	"github.com/afterbeat/afterbeat/internal/peers"
	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/internal/pools"
	"github.com/afterbeat/afterbeat/internal/quorum"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/routes/backbeat"
	"github.com/afterbeat/afterbeat/routes/dashboard"
	"github.com/afterbeat/afterbeat/routes/s3"
	"github.com/afterbeat/afterbeat/schemas"
)

// exposureDelay is longer than a client takes between the deletes of one key's versions.
const exposureDelay = 3 * time.Second

// detachTimeout is short, since the others forget a silent gateway anyway.
const detachTimeout = 3 * time.Second

// gatewayRole needs the metadata, the blobs and the locations. It never talks to Kafka.
type gatewayRole struct {
	objects  *gateway.Gateway
	delivery *delivery.Service
	jobs     *jobs.Service
	pools    pools.Service
	disks    disks.Service
	peers    *peers.Service
	quorum   *quorum.Service
	keys     *keys.Keys
	log      zerolog.Logger
}

// openLocations comes before the wait for the database, so that a bad config is named at once.
func (s *Server) openLocations() (*Locations, error) {
	locations, err := OpenLocations(s.options.Config, s.options.Settings.IdleTimeout)
	if err == nil {
		s.release(locations.Close)
	}
	return locations, err
}

func (s *Server) newGateway(store *metadata.Store, locations *Locations) (*gatewayRole, error) {
	settings, log := s.options.Settings, s.log("gateway")
	local, err := file.Open(s.Dir.BlobsPath())
	if err != nil {
		return nil, err
	}
	data := blobs.New(blobs.Options{
		Metadata: store, Locations: locations.Homes(local, store.Installation()), Pools: s.options.Config.Pools,
		Delay: settings.CollectDelay, SpoolDir: settings.DataDir, Nodes: locations.nodes, Zone: settings.Zone, Log: log,
	})
	peering, sites := s.openPeers(store, data, locations.Sites())
	objects := gateway.New(store, data, sites, log)
	comparison := peered.Kind{Peers: peering, Otherwise: compare.Kind{Metadata: store, Blobs: data, Sites: sites}}
	reconciliation := reconcile.Kind{Metadata: store, Blobs: data}
	movement := moves.Kind{Metadata: store, Blobs: data, Imports: reconciliation}
	g := &gatewayRole{
		objects: objects, peers: peering, quorum: s.newQuorum(peering, objects),
		delivery: delivery.New(delivery.Options{
			Metadata: store, Blobs: data, Sites: sites, Live: s.live, Bandwidth: bandwidth.New(s.ledger, store.Gateways),
			Policy: metadata.Policy{Recheck: settings.RecheckDelay, Exposure: exposureDelay}, Log: log,
		}),
		jobs: jobs.New(jobs.Options{Metadata: store, Owner: processName(), Log: s.log("jobs"), Kinds: map[schemas.JobKind]jobs.Kind{
			schemas.JobBackfill:  comparison,
			schemas.JobVerify:    comparison,
			schemas.JobRestore:   peered.Kind{Peers: peering, Otherwise: restore.Kind{Metadata: store, Blobs: data, Gateway: objects, Sites: sites}},
			schemas.JobHeal:      movement,
			schemas.JobRebalance: movement,
			schemas.JobCleanup:   disks.Cleanup{Pools: movement, Metadata: store, Blobs: data},
			schemas.JobResilver:  disks.Resilver{Metadata: store, Blobs: data},
			schemas.JobScrub:     scrub.Kind{Metadata: store, Blobs: data, Sites: sites},
			schemas.JobReconcile: reconciliation,
		}}),
		keys: keys.New(store, auth.StaticKeys{keyOf(s.Credentials.User, auth.User), keyOf(s.Credentials.Service, auth.Service)}),
		log:  log,
	}
	g.disks = disks.Service{Metadata: store, Blobs: data, Jobs: g.jobs, Log: s.log("disks")}
	g.pools = pools.Service{Metadata: store, Blobs: data, Jobs: g.jobs, Log: s.log("pools")}
	return g, nil
}

// processName tells an operator which gateway this is.
func processName() string {
	host, _ := os.Hostname() // only for messages
	return fmt.Sprintf("%s (pid %d)", host, os.Getpid())
}

// attach joins the installation, unless the config or the storage does not fit it.
func (s *Server) attach(ctx context.Context, store *metadata.Store, try attempt) error {
	g := s.gateway
	if err := try(func() error { return g.objects.Attach(ctx, processName()) }); err != nil {
		return misfit(sourceStorage, err)
	}
	s.release(func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), detachTimeout)
		defer cancel()
		if err := store.Detach(ctx); err != nil {
			g.log.Warn().Err(err).Msg("could not sign off; this gateway counts as running for a little longer")
		}
	})
	return misfit(s.options.Config.Path, try(func() error {
		unconfigured, err := g.objects.CheckSites(ctx)
		for _, site := range unconfigured {
			g.log.Warn().Str("site", site).Msg("a replication rule names a site that the config does not have; its writes stay PENDING until it does")
		}
		return err
	}))
}

// sourceStorage is blamed for data beyond reach, which a mount or the config file may have caused.
const sourceStorage = "storage"

// misfit makes a config that does not fit the stored data a problem of the config.
func misfit(source string, err error) error {
	if cause, ok := errors.AsType[*gateway.ConfigError](err); ok {
		return &config.Error{Problems: []config.Problem{{Source: source, Message: cause.Message}}}
	}
	return err
}

func (s *Server) serveGateway() {
	g, settings := s.gateway, s.options.Settings
	verifier, requests := auth.NewVerifier(g.keys, time.Now), newRequestMetrics()
	s.run(func(ctx context.Context) error {
		return misfit(sourceStorage, g.objects.Run(ctx, settings.UploadExpiry))
	})
	s.keep(func(ctx context.Context) {
		periodic.Run(ctx, delivery.RefreshInterval, "reading the sites' state", g.log, g.delivery.Refresh)
	})
	s.keep(func(ctx context.Context) {
		g.jobs.Run(ctx, g.pools.Keep, g.disks.Keep)
	})
	s.keep(g.peers.Run)
	s.keep(g.quorum.Run)
	s.serve(s.ports.s3, requests.count(s3.NewHandler(s3.Options{
		Gateway: g.objects, Verifier: verifier, Domains: settings.Domains, IdleTimeout: settings.IdleTimeout, Slots: s.ports.slots.s3, Log: g.log,
		Reserved: backbeat.NewHandler(backbeat.Options{
			Routes: g.delivery, Copies: g.delivery, Peers: g.peers, Quorum: g.quorum, Verifier: verifier,
			StallTimeout: backbeatPatience * settings.IdleTimeout, Slots: s.ports.slots.backbeat, Log: g.log,
		}),
	})))
	s.serveAdmin(admin.NewHandler(admin.Options{
		Replication: g.delivery, Objects: g.objects, Jobs: g.jobs, Pools: g.pools, Disks: g.disks, Keys: g.keys, Token: s.Credentials.AdminToken,
		Kafka: s.kafka, Checks: s.checks, Collectors: append(s.collectors, requests, replicaReadMetric(g.objects)), Dashboard: dashboard.Handler(), Log: g.log,
	}))
	// S3 is served before /readyz says so, and yet stops first, so that /readyz can tell of the drain.
	s.release(s.ports.s3.stop)
}

func keyOf(pair config.KeyPair, role auth.Role) auth.Key {
	return auth.Key{AccessKey: pair.AccessKey.Reveal(), SecretKey: pair.SecretKey.Reveal(), Role: role}
}

// warnOfOwnCredentials speaks up where there may be other gateways, which would each make their own.
func (s *Server) warnOfOwnCredentials() {
	given := s.options.Settings.Credentials
	var own []string
	note := func(made bool, names string) {
		if made {
			own = append(own, names)
		}
	}
	note(given.User.IsZero(), "AFTERBEAT_ACCESS_KEY, AFTERBEAT_SECRET_KEY")
	note(given.Service.IsZero(), "AFTERBEAT_SERVICE_ACCESS_KEY, AFTERBEAT_SERVICE_SECRET_KEY")
	note(given.AdminToken.IsZero(), "AFTERBEAT_ADMIN_TOKEN")
	if len(own) > 0 && !s.options.Settings.DatabaseURL.IsZero() {
		s.options.Log.Warn().Str("unset", strings.Join(own, ", ")).Str("file", s.Dir.CredentialsPath()).
			Msg("these credentials were made in this gateway's own data folder, and no other gateway accepts them; give every gateway the same ones")
	}
}

// Overview returns the state of all replication, as the admin API would.
func (s *Server) Overview(ctx context.Context) (schemas.Overview, error) {
	return s.gateway.delivery.Overview(ctx)
}

// HasRules reports whether any bucket has a replication config.
func (s *Server) HasRules(ctx context.Context) (bool, error) {
	buckets, err := s.gateway.objects.Buckets(ctx)
	return slices.ContainsFunc(buckets, func(bucket gateway.Bucket) bool { return bucket.Replication != nil }), err
}
