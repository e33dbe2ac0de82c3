package peers

import (
	"context"
	"slices"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Statuses returns the peers that tombstones wait for. One that both sends and is sent to comes once, as a site.
func Statuses(ctx context.Context, store *metadata.Store, coverage []metadata.Coverage) (statuses []schemas.PeerStatus, err error) {
	all, err := store.AllPeers(ctx)
	if err != nil {
		return nil, err
	}
	for _, first := range slices.CompactFunc(all, func(a, b metadata.Peer) bool { return a.Bucket == b.Bucket }) {
		peers, err := store.WaitedFor(ctx, first.Bucket)
		if err != nil {
			return nil, err
		}
		for _, p := range peers {
			if p.Site != "" || !slices.ContainsFunc(peers, func(site metadata.Peer) bool { return site.Site != "" && site.Name() == p.Name() }) {
				statuses = append(statuses, schemas.PeerStatus{
					Bucket: p.Bucket, Site: p.Site, Installation: p.Installation, PeerBucket: p.Remote, Compared: p.Confirmed,
					Due: premiseOf(coverage, p) != "", Error: passOf(p).cause(),
				})
			}
		}
	}
	return statuses, nil
}
