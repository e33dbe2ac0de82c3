package delivery

import (
	"context"
	"errors"
	"io"

	"github.com/afterbeat/afterbeat/internal/peers"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Push sends a peer what a version owes it now.
func (s *Service) Push(ctx context.Context, target schemas.Target, versionID string, repeat bool) (schemas.Push, error) {
	site, err := s.options.Sites.Find(target.Site)
	if err != nil {
		return schemas.Push{}, err
	}
	id, ok := metadata.ParseStamp(versionID)
	if !ok || site.Peer == nil {
		return schemas.Push{}, badRequest("a push needs a version id, and a site that is a peer")
	}
	if err := s.options.Metadata.Admit(ctx, target); err != nil {
		return schemas.Push{}, classed(err)
	}
	outcome, size, err := site.Peer.Deliver(ctx, target, id, peers.PushOptions{
		Repeat: repeat, Wrap: func(body io.Reader) io.ReadCloser { return s.paced(ctx, target, body) },
	})
	if _, ofPeer := errors.AsType[*schemas.Error](err); (ofPeer || err == nil) && schemas.ClassOf(err) != schemas.Fenced && ctx.Err() == nil {
		s.health.Observe(site.Name, err)
	}
	if err != nil {
		return schemas.Push{}, classed(err)
	}
	s.options.Live.Sent(target.Site, schemas.Amount{Count: 1, Bytes: size})
	return schemas.Push{Outcome: outcome}, nil
}
