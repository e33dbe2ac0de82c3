// Package quorum owns quorum consistency: who a bucket's members are, which of them are asked, and how a
// read or a write comes to rest on a majority.
//
// A write reads a majority's newest stamp, commits here above it, and is sent to a majority. A read merges a
// majority's state, and sees to it that a majority holds what it is about to return. Since any two majorities
// share a member, each meets all that ended before it began. This peer is in every majority that it asks.
package quorum

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/peers"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Options configures a Service.
type Options struct {
	Peers *peers.Service
	// Routes has a way to each of the peers' sites, by name.
	Routes map[string]schemas.QuorumRoutes
	// Zone is this gateway's.
	Zone string
	Log  zerolog.Logger
}

// Service is both sides of quorum consistency. It is safe for concurrent use.
type Service struct {
	peers    *peers.Service
	store    *metadata.Store
	zone     string
	log      zerolog.Logger
	contacts map[string]*contact
	flights  flights
}

// New returns a Service, whose Run must be called.
func New(options Options) *Service {
	s := &Service{peers: options.Peers, store: options.Peers.Metadata, zone: options.Zone, log: options.Log, contacts: map[string]*contact{}}
	s.flights.underWay = map[flight]chan struct{}{}
	for site, routes := range options.Routes {
		s.contacts[site] = &contact{routes: routes}
	}
	return s
}

// UnavailableError means that a request could not come to rest on a majority.
type UnavailableError struct {
	Members int
	// Committed means that a write is durable here and owed to the others, so that it may yet take effect.
	Committed bool
	// Cause has what went wrong with each member.
	Cause error
}

func (e *UnavailableError) Error() string {
	return fmt.Sprintf("no majority of the bucket's %d members: %v", e.Members, e.Cause)
}

// member is another peer of a bucket. Its contact is nil if the config lacks it.
type member struct {
	peers.Link
	*contact
	progress *progress
}

// Group is a bucket's members, for the time of one request.
type Group struct {
	*Service
	bucket metadata.Bucket
	// others is in the order of preference.
	others []member
	// standing is this peer's own.
	standing schemas.Standing
	// agreed has the members whose answers have counted.
	agreed names
}

// Group returns a bucket's members. If its rules allow no quorum, it has none but this peer, and no majority.
func (s *Service) Group(ctx context.Context, bucket metadata.Bucket) (*Group, error) {
	g := &Group{Service: s, bucket: bucket, standing: schemas.Standing{Name: schemas.PeerName(s.store.Installation(), bucket.Name), Quorum: bucket.Quorum}}
	var sites []string
	if sites, g.standing.Unfit = memberSites(bucket.Replication); g.standing.Unfit != "" {
		return g, nil
	}
	links, err := s.peers.Links(ctx, bucket.Name, sites)
	if err != nil {
		return nil, err
	}
	g.standing.Members = []string{g.standing.Name}
	for _, link := range links {
		g.others = append(g.others, member{Link: link, contact: s.contacts[link.Name], progress: &progress{}})
		g.standing.Members = append(g.standing.Members, link.Peer.Name())
	}
	slices.Sort(g.standing.Members)
	g.others = placement.Prefer(s.zone, g.others, member.proximity)
	return g, nil
}

func (g *Group) size() int { return max(len(g.others)+1, minMembers) }

// needed returns how many others make a majority with this peer.
func (g *Group) needed() int { return majority(g.size()) - 1 }

func (g *Group) unavailable(cause error) error {
	return &UnavailableError{Members: g.size(), Cause: cause}
}

// agrees fails unless a member's answer counts.
func (g *Group) agrees(m member, theirs schemas.Standing) error {
	err := agree(g.standing, m.Peer.Name(), theirs)
	if err == nil {
		g.agreed.add(m.Name)
	}
	return err
}

// ownPage surveys this peer. It leaves out the tombstones that have settled: if reads spread them for ever they
// would never go, since each member collects its own in its own time.
func (g *Group) ownPage(ctx context.Context, survey schemas.Survey) (schemas.SurveyPage, error) {
	return g.store.Survey(ctx, g.bucket, survey, g.settled())
}

// settled returns the time before which a tombstone's version has been found at no member.
func (g *Group) settled() time.Time {
	compared := g.store.Now()
	for _, m := range g.others {
		if m.Peer.Confirmed.Before(compared) {
			compared = m.Peer.Confirmed
		}
	}
	return compared.Add(-metadata.SettleTime)
}

// from returns the call under which what a member has shown is merged here. It is owed to no other member,
// since whoever wrote it owes it to them all.
func (g *Group) from(m member, key string) schemas.PeerCall {
	return schemas.PeerCall{Bucket: g.bucket.Name, Key: key, Sender: m.Peer.Name(), Also: g.standing.Members}
}
