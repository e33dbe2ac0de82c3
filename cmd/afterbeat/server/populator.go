package server

import (
	"cmp"
	"context"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/populator"
	"github.com/afterbeat/afterbeat/routes/admin"
)

// newPopulator returns the role that needs the metadata and Kafka, to be run.
func (s *Server) newPopulator(store *metadata.Store, cluster *cluster) func(context.Context) error {
	p := populator.New(populator.Options{Metadata: store, Queue: cluster.Client, Log: s.log("populator")})
	publishing := func(ctx context.Context) error { return cmp.Or(cluster.ready(ctx), p.Ready()) }
	s.check("kafka", publishing)
	s.kafka = &admin.Kafka{Topics: cluster.Describe, Publishing: publishing}
	s.collectors = append(s.collectors, populatorMetrics(p)...)
	return func(ctx context.Context) error {
		p.Run(ctx)
		return nil
	}
}
