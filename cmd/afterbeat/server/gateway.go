package server

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/delivery"
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/rules"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/routes/backbeat"
	"github.com/afterbeat/afterbeat/routes/s3"
	"github.com/afterbeat/afterbeat/schemas"
)

// exposureDelay is longer than a client takes between the deletes of one key's versions.
const exposureDelay = 3 * time.Second

// gatewayRole needs the metadata, the blobs and the sites. It never talks to Kafka.
type gatewayRole struct {
	settings    config.Settings
	credentials config.Credentials
	objects     *gateway.Gateway
	delivery    *delivery.Service
	log         zerolog.Logger
}

func (s *Server) newGateway(ctx context.Context, store *metadata.Store, blobsPath string) (*gatewayRole, error) {
	settings, log := s.options.Settings, s.log("gateway")
	opened, err := OpenSites(s.options.Config, settings.IdleTimeout)
	if err != nil {
		return nil, err
	}
	var sites []delivery.Site
	var nameable []rules.Site
	for _, site := range opened {
		s.release(site.Close)
		sites, nameable = append(sites, site.Site), append(nameable, site.Site.Site)
	}
	local, err := file.Open(blobsPath)
	if err != nil {
		return nil, err
	}
	data := blobs.New(store, blobs.LocalPools(local), settings.CollectDelay)
	objects := gateway.New(store, data, nameable)
	host, _ := os.Hostname() // only for messages
	if err := objects.Attach(ctx, fmt.Sprintf("%s (pid %d)", host, os.Getpid())); err != nil {
		return nil, misfit(blobsPath, err)
	}
	s.onClose(func() error { return store.Detach(context.WithoutCancel(ctx)) })
	unconfigured, err := objects.CheckSites(ctx)
	if err != nil {
		return nil, misfit(s.options.Config.Path, err)
	}
	for _, site := range unconfigured {
		log.Warn().Str("site", site).Msg("a replication rule names a site that the config does not have; its writes stay PENDING until it does")
	}
	return &gatewayRole{
		settings:    settings,
		credentials: s.Credentials,
		objects:     objects,
		delivery:    delivery.New(delivery.Options{Metadata: store, Blobs: data, Sites: sites, Delays: metadata.Delays{Recheck: settings.RecheckDelay, Exposure: exposureDelay}, Log: log}),
		log:         log,
	}, nil
}

// misfit makes a config that does not fit the stored data a problem of the config.
func misfit(source string, err error) error {
	if cause, ok := errors.AsType[*gateway.ConfigError](err); ok {
		return &config.Error{Problems: []config.Problem{{Source: source, Message: cause.Message}}}
	}
	return err
}

func (g *gatewayRole) handler() http.Handler {
	verifier := auth.NewVerifier(auth.StaticKeys{keyOf(g.credentials.User, auth.User), keyOf(g.credentials.Service, auth.Service)}, time.Now)
	return s3.NewHandler(s3.Options{
		Gateway: g.objects, Verifier: verifier, Domains: g.settings.Domains, IdleTimeout: g.settings.IdleTimeout, Log: g.log,
		Reserved: backbeat.NewHandler(backbeat.Options{Routes: g.delivery, Verifier: verifier, Log: g.log}),
	})
}

func keyOf(pair config.KeyPair, role auth.Role) auth.Key {
	return auth.Key{AccessKey: pair.AccessKey.Reveal(), SecretKey: pair.SecretKey.Reveal(), Role: role}
}

func (g *gatewayRole) adminHandler(checks []admin.Check) http.Handler {
	return admin.NewHandler(admin.Options{
		Replication: g.delivery, Objects: g.objects, Checks: checks, Token: g.credentials.AdminToken, Log: g.log,
	})
}

func (g *gatewayRole) collect(ctx context.Context) error {
	return g.objects.Run(ctx, g.settings.UploadExpiry, g.log)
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
