package server

import (
	"context"

	"github.com/afterbeat/afterbeat/internal/certs"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/processor"
	"github.com/afterbeat/afterbeat/routes/backbeat"
	"github.com/afterbeat/afterbeat/tasks"
)

// newProcessor returns the role that needs Kafka and the backbeat routes, to be run.
func (s *Server) newProcessor(cluster *cluster) (func(context.Context) error, error) {
	settings := s.options.Settings
	if !s.has(config.RolePopulator) {
		s.check("kafka", cluster.ready)
	}
	routes, err := s.openRoutes()
	if err != nil {
		return nil, err
	}
	listening, stopListening := context.WithCancel(context.Background())
	s.release(stopListening)
	p := processor.New(processor.Options{
		Queue:       processor.Kafka(cluster.Client),
		Park:        cluster.Park,
		Routes:      routes,
		Sites:       routes.Sites,
		Copies:      routes,
		Resumed:     s.live.Resumed(listening),
		Concurrency: settings.Concurrency,
		Attempts:    settings.Attempts,
		Log:         s.log("processor"),
	})
	s.check("consumers", func(context.Context) error { return p.Ready() })
	s.collectors = append(s.collectors, processorMetrics(p))
	return func(ctx context.Context) error {
		// The groups are joined only once the topics exist.
		select {
		case <-cluster.prepared:
			return p.Run(ctx)
		case <-ctx.Done():
			return nil
		}
	}, nil
}

// taskRoutes is all of the backbeat routes.
type taskRoutes interface {
	tasks.Routes
	tasks.CopyRoutes
}

// openRoutes returns the routes in this process, unless the settings name gateways.
func (s *Server) openRoutes() (taskRoutes, error) {
	settings, key := s.options.Settings, s.Credentials.Service
	if len(settings.GatewayURLs) == 0 {
		return s.gateway.delivery, nil
	}
	trust, err := certs.Trusting(settings.TLS.CA)
	if err != nil {
		return nil, err
	}
	client := backbeat.NewClient(backbeat.ClientOptions{
		URLs: settings.GatewayURLs, AccessKey: key.AccessKey.Reveal(), SecretKey: key.SecretKey.Reveal(), TLS: trust,
	})
	s.release(client.Close)
	s.check("gateway", func(ctx context.Context) error {
		_, err := client.Sites(ctx)
		return err
	})
	return client, nil
}
