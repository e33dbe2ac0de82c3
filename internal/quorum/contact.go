package quorum

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/schemas"
)

const pingInterval = time.Second

// contact is what pings and requests have shown of a site.
type contact struct {
	routes schemas.QuorumRoutes

	mu      sync.Mutex
	latency time.Duration
	// failing is since when it has answered no ping, or zero.
	failing time.Time
}

func (c *contact) answered(latency time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.latency, c.failing = placement.Smooth(c.latency, latency), time.Time{}
}

// failed puts the site last, until it answers a ping.
func (c *contact) failed() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.failing.IsZero() {
		c.failing = time.Now()
	}
}

// silence returns for how long the site has been failing.
func (c *contact) silence() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.failing.IsZero() {
		return 0
	}
	return time.Since(c.failing)
}

// longGone reports whether a member has failed for longer than it would be waited for.
func (m member) longGone() bool { return m.contact == nil || m.silence() > answerWithin }

func (m member) proximity() placement.Proximity {
	if m.contact == nil {
		return placement.Proximity{Failed: true}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return placement.Proximity{Zone: m.Zone, Latency: m.latency, Failed: !m.failing.IsZero()}
}

// errUnconfigured is the state of a member that a rule names and the config lacks.
var errUnconfigured = errors.New("the config has no such replication endpoint")

// admit fails unless a member may be sent a request.
func (g *Group) admit(ctx context.Context, m member) error {
	if m.contact == nil {
		return errUnconfigured
	}
	return cmp.Or(m.Split(), g.store.Admit(ctx, schemas.Target{Site: m.Name}))
}

// ping asks a member for its standing, and records its latency and who it is.
func (g *Group) ping(ctx context.Context, m member, thorough bool) (schemas.Standing, error) {
	if err := g.admit(ctx, m); err != nil {
		return schemas.Standing{}, err
	}
	limit, began := answerWithin, time.Now()
	if thorough {
		limit = thoroughWithin
	}
	waiting, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	standing, err := m.routes.Stand(waiting, m.Call, thorough)
	switch {
	case ctx.Err() != nil:
		return standing, ctx.Err()
	case schemas.ClassOf(err) == schemas.Unavailable:
		m.failed()
		return standing, err
	case !thorough:
		m.answered(time.Since(began))
	}
	if installation, _, ok := schemas.SplitPeerName(standing.Name); err == nil && ok && installation != m.Peer.Installation {
		// It is new, or has been replaced. This has it compared at once.
		err = g.store.MeetPeer(ctx, m.Peer, installation)
	}
	return standing, err
}

// Run pings each site that is a member of a quorum bucket, until ctx ends.
func (s *Service) Run(ctx context.Context) {
	if len(s.contacts)+1 < minMembers {
		return
	}
	var sites sync.WaitGroup
	defer sites.Wait()
	for site := range s.contacts {
		var last string
		sites.Go(func() {
			periodic.Run(ctx, pingInterval, "the ping of the peer "+site, s.log, func(ctx context.Context) (err error) {
				last, err = s.pingNext(ctx, site, last)
				return err
			})
		})
	}
}

// pingNext pings a site about the quorum bucket that follows the last, and returns which that was. So the pings
// do not grow with the buckets.
func (s *Service) pingNext(ctx context.Context, site, last string) (string, error) {
	names, err := s.store.QuorumBuckets(ctx)
	if err != nil {
		return last, err
	}
	next, _ := slices.BinarySearch(names, last+"\x00")
	for _, name := range slices.Concat(names[next:], names[:next]) {
		g, err := s.groupOf(ctx, name)
		if err != nil {
			return name, err
		}
		if at := slices.IndexFunc(g.others, func(m member) bool { return m.Name == site }); at >= 0 {
			if _, err = g.ping(ctx, g.others[at], false); stateAfter(err) == schemas.MemberPaused {
				err = nil
			}
			return name, err
		}
	}
	return last, nil
}

func (s *Service) groupOf(ctx context.Context, name string) (*Group, error) {
	bucket, err := s.store.Bucket(ctx, name)
	if err != nil {
		return nil, err
	}
	return s.Group(ctx, bucket)
}
