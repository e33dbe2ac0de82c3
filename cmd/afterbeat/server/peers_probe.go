package server

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/afterbeat/afterbeat/internal/config"
)

// ProbePeers adds to results, for each peer's name, nil or why one of its servers cannot be reached, or is
// another installation's.
func ProbePeers(ctx context.Context, cfg config.Config, idle time.Duration, results map[string]error) {
	for _, site := range cfg.Peers {
		results[site.Name] = nil
		for _, url := range site.Peer.Servers {
			one := *site.Peer
			one.Servers = []string{url}
			client := newPeerClient(&one, idle)
			if err := client.Probe(ctx); err != nil {
				results[site.Name] = errors.Join(results[site.Name], fmt.Errorf("%s: %w", url, err))
			}
			client.Close()
		}
		if results[site.Name] == nil {
			client := newPeerClient(site.Peer, idle)
			_, results[site.Name] = client.Identify(ctx)
			client.Close()
		}
	}
}
