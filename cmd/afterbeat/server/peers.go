package server

import (
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/peers"
	"github.com/afterbeat/afterbeat/internal/replicas"
	"github.com/afterbeat/afterbeat/internal/rules"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/routes/backbeat"
	"github.com/afterbeat/afterbeat/schemas"
)

func newPeerClient(peer *config.Peer, idle time.Duration) *backbeat.PeerClient {
	return backbeat.NewPeerClient(backbeat.PeerOptions{
		URLs: peer.Servers, AccessKey: peer.Credentials.AccessKey.Reveal(), SecretKey: peer.Credentials.SecretKey.Reveal(),
		Authorities: peer.Authorities, IdleTimeout: idle,
	})
}

// openPeers returns the service for peers, and the sites with the config's peers after them.
func (s *Server) openPeers(store *metadata.Store, data *blobs.Blobs, sites replicas.Sites) (*peers.Service, replicas.Sites) {
	service, sites := &peers.Service{Metadata: store, Blobs: data, Log: s.log("peers")}, slices.Clone(sites)
	for _, site := range s.options.Config.Peers {
		client := newPeerClient(site.Peer, s.options.Settings.IdleTimeout)
		s.release(client.Close)
		service.Sites = append(service.Sites, peers.Site{Name: site.Name, Routes: client, Zone: site.Peer.Zone, Interval: site.Peer.CompareInterval})
		sites = append(sites, replicas.Site{
			Site: rules.Site{Name: site.Name, Type: schemas.PeerType, Default: site.Default}, Peer: service, Bandwidth: site.BandwidthLimit,
		})
	}
	return service, sites
}
