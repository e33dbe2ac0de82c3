package server

import (
	"cmp"
	"context"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/populator"
)

// populatorRole needs the metadata and Kafka.
type populatorRole struct {
	cluster   *cluster
	populator *populator.Populator
}

func (s *Server) newPopulator(store *metadata.Store, cluster *cluster) populatorRole {
	return populatorRole{cluster: cluster, populator: populator.New(populator.Options{
		Metadata: store, Queue: cluster.Client, Log: s.log("populator"),
	})}
}

func (r populatorRole) run(ctx context.Context) error {
	r.populator.Run(ctx)
	return nil
}

func (r populatorRole) ready(context.Context) error {
	return cmp.Or(r.cluster.ready(), r.populator.Ready())
}
