// Package peers owns replication between Afterbeats: what one sends, how the other merges it, and the
// comparison that repairs what either has missed.
package peers

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Site is a configured peer.
type Site struct {
	Name string
	// Routes reports the peer's faults, and only those, as a *schemas.Error.
	Routes schemas.PeerRoutes
	Zone   string
	// Interval is the time from the end of one comparison to the next.
	Interval time.Duration
}

// Service is both sides of replication with peers. It implements schemas.PeerRoutes in process, and is safe
// for concurrent use.
type Service struct {
	Metadata *metadata.Store
	Blobs    *blobs.Blobs
	Sites    []Site
	Log      zerolog.Logger
	// Overtaken is nil, or is asked before a delivery whether a request has brought the peer the version itself.
	// If not, look says that one may be doing so.
	Overtaken func(ctx context.Context, target schemas.Target, v metadata.Version) (completed, look bool, err error)
}

// Link is the way from one of our buckets to its bucket at a peer.
type Link struct {
	Site
	Peer metadata.Peer
	// Call has no key.
	Call schemas.PeerCall

	service *Service
	all     []metadata.Peer
}

// Site returns a configured peer.
func (s *Service) Site(name string) (Site, bool) {
	if at := slices.IndexFunc(s.Sites, func(site Site) bool { return site.Name == name }); at >= 0 {
		return s.Sites[at], true
	}
	return Site{}, false
}

// Link returns a bucket's link to a peer that its rules name, or have named.
func (s *Service) Link(ctx context.Context, bucket, name string) (Link, error) {
	all, err := s.Metadata.Peers(ctx, bucket)
	if err != nil {
		return Link{}, err
	}
	site, configured := s.Site(name)
	at := slices.IndexFunc(all, func(p metadata.Peer) bool { return p.Site == name })
	if !configured || at < 0 {
		return Link{}, refusal("the bucket %.64q has no replication rule for a peer %.64q", bucket, name)
	}
	return s.newLink(bucket, site, all[at], all), nil
}

func (s *Service) newLink(bucket string, site Site, peer metadata.Peer, all []metadata.Peer) Link {
	call := schemas.PeerCall{Bucket: peer.Remote, Sender: schemas.PeerName(s.Metadata.Installation(), bucket)}
	return Link{Site: site, Peer: peer, Call: call, service: s, all: all}
}

// About returns the call for a key.
func (l Link) About(key string) schemas.PeerCall {
	call := l.Call
	call.Key = key
	return call
}

// sending returns the call for a change that we also send to the other peers for which sent holds.
func (l Link) sending(ctx context.Context, key string, sent func(rules *metadata.Replication, site string) bool) (schemas.PeerCall, error) {
	call := l.About(key)
	bucket, err := l.service.Metadata.Bucket(ctx, l.Peer.Bucket)
	if errors.Is(err, metadata.ErrNoBucket) {
		return call, nil // its removals are still owed
	}
	for _, other := range l.all {
		if other.Site != "" && other.Site != l.Name && other.Installation != "" && sent(bucket.Replication, other.Site) {
			call.Also = append(call.Also, other.Name())
		}
	}
	return call, err
}

func refusal(format string, args ...any) error {
	return schemas.Errorf(schemas.Refused, schemas.CodeBadRequest, format, args...)
}

// OpenReplica reads a span of a version from a peer.
func (s *Service) OpenReplica(ctx context.Context, target schemas.Target, versionID string, span schemas.Span) (io.ReadCloser, error) {
	link, err := s.Link(ctx, target.Bucket, target.Site)
	if err != nil {
		return nil, err
	}
	body, err := link.Routes.ReadVersion(ctx, link.About(target.Key), versionID, span)
	return body.ReadCloser, err
}
