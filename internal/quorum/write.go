package quorum

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/afterbeat/afterbeat/internal/peers"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Confirm returns once a majority has what has been committed here of a version: itself, its tags or its
// tombstone. With repeat, the members may have its bytes already.
func (g *Group) Confirm(ctx context.Context, v metadata.Version, repeat bool) error {
	place := schemas.Place{Key: v.Key, ID: string(v.ID)}
	// Those that have agreed during this request come first, since they need not be asked again.
	candidates := slices.Concat(
		slices.DeleteFunc(slices.Clone(g.others), func(m member) bool { return !g.agreed.has(m.Name) }),
		slices.DeleteFunc(slices.Clone(g.others), func(m member) bool { return g.agreed.has(m.Name) }),
	)
	_, err := gather(ctx, g, candidates, g.needed(), paceOf(v.Size), func(ctx context.Context, m member) (schemas.PeerState, error) {
		if !g.agreed.has(m.Name) {
			if err := g.greet(ctx, m); err != nil {
				return "", err
			}
		}
		return g.push(ctx, m, place, repeat)
	})
	if failure, ok := errors.AsType[*UnavailableError](err); ok {
		failure.Committed = true
	}
	return err
}

// push brings a member a version as it is here now, or its tombstone, and records that the replica is COMPLETED.
func (g *Group) push(ctx context.Context, m member, place schemas.Place, repeat bool) (schemas.PeerState, error) {
	target, id := schemas.Target{Site: m.Name, Bucket: g.bucket.Name, Key: place.Key}, metadata.Stamp(place.ID)
	land, waited, err := g.flights.take(ctx, flight{target, id})
	if err != nil {
		return "", err
	}
	defer land()
	// The replica is read first, so that the write-back cannot claim tags that are newer than those sent.
	replica, err := g.replica(ctx, target, id)
	if err != nil {
		return "", err
	}
	state := schemas.PeerRemoved
	result := schemas.Result{VersionID: place.ID, Revision: string(replica.Revision), Outcome: schemas.OutcomeCompleted}
	switch v, readErr := g.store.Version(ctx, target.Bucket, target.Key, place.ID); {
	case errors.Is(readErr, metadata.ErrNoVersion):
		err = m.PushRemoval(ctx, place.Key, id)
	case readErr != nil:
		return "", readErr
	default:
		state, err = m.Push(ctx, v, peers.PushOptions{Repeat: repeat || waited || replica.Status == schemas.Completed, Wrap: m.progress.follow})
		result.SiteVersionID = place.ID
	}
	if err == nil && replica.Status == schemas.Pending && replica.Removal == (state == schemas.PeerRemoved) {
		// Should this fail, the replica stays PENDING, and a processor finds it there.
		if _, err := g.store.WriteBack(ctx, target, result, 0); err != nil && ctx.Err() == nil {
			g.log.Warn().Err(err).Str("site", m.Name).Msg("could not record that a peer has a version")
		}
	}
	return state, err
}

// replica returns what a version owes a site, or the zero value.
func (s *Service) replica(ctx context.Context, target schemas.Target, id metadata.Stamp) (metadata.Replica, error) {
	replicas, err := s.store.Replicas(ctx, metadata.Version{Bucket: target.Bucket, Key: target.Key, ID: id})
	if at := slices.IndexFunc(replicas, func(r metadata.Replica) bool { return r.Site == target.Site }); at >= 0 {
		return replicas[at], nil
	}
	return metadata.Replica{}, err
}

// Overtaken keeps a processor from sending bytes that a request is sending. It waits for such a request in this
// process, and reports whether the replica is COMPLETED. If not, look says whether to ask the peer first.
func (s *Service) Overtaken(ctx context.Context, target schemas.Target, v metadata.Version) (completed, look bool, err error) {
	bucket, err := s.store.Bucket(ctx, target.Bucket)
	if err != nil || !bucket.Quorum {
		return false, false, err
	}
	target = schemas.Target{Site: target.Site, Bucket: target.Bucket, Key: target.Key}
	land, _, err := s.flights.take(ctx, flight{target, v.ID})
	if err != nil {
		return false, false, err
	}
	land() // no request is to wait for a processor, which keeps to the site's bandwidth limit
	replica, err := s.replica(ctx, target, v.ID)
	return replica.Status == schemas.Completed, paceOf(v.Size) == transfer, err
}

// flight is the sending of a version to a site.
type flight struct {
	target schemas.Target
	id     metadata.Stamp
}

// flights lets one request at a time send a version to a site.
type flights struct {
	mu       sync.Mutex
	underWay map[flight]chan struct{}
}

// take waits for its turn, and reports whether it had to. land ends the turn.
func (f *flights) take(ctx context.Context, which flight) (land func(), waited bool, err error) {
	for ; ; waited = true {
		f.mu.Lock()
		landed, busy := f.underWay[which]
		if !busy {
			landed = make(chan struct{})
			f.underWay[which] = landed
		}
		f.mu.Unlock()
		if !busy {
			return func() {
				f.mu.Lock()
				defer f.mu.Unlock()
				delete(f.underWay, which)
				close(landed)
			}, waited, nil
		}
		select {
		case <-landed:
		case <-ctx.Done():
			return nil, waited, ctx.Err()
		}
	}
}

// names is a set of sites that is safe for concurrent use.
type names struct {
	mu    sync.Mutex
	sites []string
}

func (n *names) add(site string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !slices.Contains(n.sites, site) {
		n.sites = append(n.sites, site)
	}
}

func (n *names) has(site string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Contains(n.sites, site)
}
