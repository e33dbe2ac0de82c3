package server

import (
	"fmt"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/afterbeat/afterbeat/internal/backend/node"
	"github.com/afterbeat/afterbeat/internal/certs"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/gossip"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
)

// joinGossip makes this process a member, and returns the way to reach the nodes.
func (s *Server) joinGossip() (*gossip.Member, *node.Fleet, error) {
	settings, key := s.options.Settings, s.Credentials.Service
	trust, err := certs.Trusting(settings.TLS.CA)
	if err != nil {
		return nil, nil, err
	}
	g := settings.Gossip
	member, err := gossip.Start(gossip.Options{Keys: g.Keys(), Listen: g.Listen, Advertise: g.Advertise, Seeds: g.Join, Log: s.log("gossip")})
	if err != nil {
		return nil, nil, fmt.Errorf("cannot gossip: %w; choose another address with %s", err, config.SettingGossipListen.Ways())
	}
	s.Gossip = member.Address()
	s.onClose(member.Close)
	s.keep(member.Run)
	// The first node to start has no one to join, and must get ready for the others to follow.
	s.checks = append(s.checks, admin.Check{Name: "gossip", Optional: true, Ready: member.Joined})
	fleet := node.NewFleet(node.Options{
		Directory: member, AccessKey: key.AccessKey.Reveal(), SecretKey: key.SecretKey.Reveal(), Authorities: trust.RootCAs,
		IdleTimeout: settings.IdleTimeout, Zone: settings.Zone, Local: settings.NodeName,
	})
	s.release(fleet.Close)
	return member, fleet, nil
}

// findNodes gives a gateway its nodes, if it has a gossip key.
func (s *Server) findNodes(locations *Locations) (err error) {
	if s.options.Settings.Gossip.Key.IsZero() {
		if at := slices.IndexFunc(locations.all, func(l config.Location) bool { return l.Type == config.TypeNode }); at >= 0 {
			return config.SettingGossipKey.Refuse("not set, but the location %q is a node, which only gossip can find", locations.all[at].Name)
		}
		return nil
	}
	if _, locations.nodes, err = s.joinGossip(); err != nil {
		return err
	}
	s.keep(locations.nodes.Run)
	return nil
}

// nodeMetrics is the nodes as a gateway sees them. It asks no database.
type nodeMetrics struct {
	nodes func() schemas.NodeList
}

// Describe announces nothing, since which metrics there are depends on the nodes.
func (nodeMetrics) Describe(chan<- *prometheus.Desc) {}

func (m nodeMetrics) Collect(metrics chan<- prometheus.Metric) {
	for _, n := range m.nodes().Nodes {
		gauge := func(name, help string, value float64) {
			metrics <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, []string{"node", "zone"}, nil), prometheus.GaugeValue, value, n.Node, n.Zone)
		}
		up := 0.0
		if n.Health == schemas.NodeUp {
			up = 1
		}
		gauge("afterbeat_node_up", "1 while the node is alive, answers this gateway's pings, and has its own disks.", up)
		gauge("afterbeat_node_pools", "The pools that the node is a member of.", float64(len(n.Pools)))
		if n.LatencySeconds > 0 {
			gauge("afterbeat_node_latency_seconds", "A moving average of this gateway's pings to the node.", n.LatencySeconds)
		}
	}
}
