package server

import (
	"context"

	"github.com/afterbeat/afterbeat/processor"
	"github.com/afterbeat/afterbeat/routes/backbeat"
	"github.com/afterbeat/afterbeat/tasks"
)

// processorRole needs Kafka and the backbeat routes.
type processorRole struct {
	cluster   *cluster
	processor *processor.Processor
}

// newProcessor uses the routes in this process, unless the settings name a gateway.
func (s *Server) newProcessor(cluster *cluster, routes tasks.Routes) processorRole {
	settings, key := s.options.Settings, s.Credentials.Service
	if settings.GatewayURL != "" {
		client := backbeat.NewClient(backbeat.ClientOptions{URLs: []string{settings.GatewayURL}, AccessKey: key.AccessKey.Reveal(), SecretKey: key.SecretKey.Reveal()})
		s.release(client.Close)
		routes = client
	}
	return processorRole{cluster: cluster, processor: processor.New(processor.Options{
		Queue:       cluster.Client,
		Routes:      routes,
		Sites:       routes.Sites,
		Concurrency: settings.Concurrency,
		Attempts:    settings.Attempts,
		Log:         s.log("processor"),
	})}
}

// run joins the groups only once the topics exist.
func (r processorRole) run(ctx context.Context) error {
	select {
	case <-r.cluster.prepared:
		return r.processor.Run(ctx)
	case <-ctx.Done():
		return nil
	}
}

func (r processorRole) ready(context.Context) error { return r.processor.Ready() }
