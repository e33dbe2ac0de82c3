package server

import (
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/peers"
	"github.com/afterbeat/afterbeat/internal/quorum"
	"github.com/afterbeat/afterbeat/schemas"
)

// newQuorum returns the service for quorum buckets, and has the gateway and the deliveries to peers use it.
func (s *Server) newQuorum(peering *peers.Service, objects *gateway.Gateway) *quorum.Service {
	routes := map[string]schemas.QuorumRoutes{}
	for _, site := range peering.Sites {
		routes[site.Name] = site.Routes.(schemas.QuorumRoutes) // openPeers gives each a *backbeat.PeerClient
	}
	service := quorum.New(quorum.Options{Peers: peering, Routes: routes, Zone: s.options.Settings.Zone, Log: s.log("quorum")})
	objects.UseQuorum(service)
	peering.Overtaken = service.Overtaken
	return service
}
