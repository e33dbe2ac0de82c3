package replicas

import (
	"context"
	"io"
	"slices"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Spares returns the sites that should have a version's bytes: its COMPLETED replicas, then those that were
// COMPLETED once and owe something again, and then the other peers if it came from one. opened is told of each use.
func (s Sites) Spares(ctx context.Context, v metadata.Version, replicas []metadata.Replica, opened func(site string, cause error)) []blobs.Spare {
	var completed, owing, senders []blobs.Spare
	for _, site := range s {
		spare := func(id string) blobs.Spare {
			return blobs.Spare{Name: "the site " + site.Name, Open: func(span schemas.Span, cause error) (io.ReadCloser, error) {
				opened(site.Name, cause)
				return site.Open(ctx, v.Bucket, v.Key, id, span)
			}}
		}
		at := slices.IndexFunc(replicas, func(r metadata.Replica) bool {
			return r.Site == site.Name && r.Landed && r.Status != schemas.Superseded
		})
		switch {
		case at >= 0 && replicas[at].Status == schemas.Completed:
			completed = append(completed, spare(replicas[at].SiteVersionID))
		case at >= 0:
			owing = append(owing, spare(replicas[at].SiteVersionID))
		case v.FromPeer && site.Peer != nil:
			senders = append(senders, spare(string(v.ID)))
		}
	}
	return slices.Concat(completed, owing, senders)
}
