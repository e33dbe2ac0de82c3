package quorum

import (
	"context"
	"errors"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// roll is how all members have answered a ping.
type roll struct {
	*Group
	answers map[string]reply[schemas.Standing]
}

// callRoll pings all of a bucket's members.
func (s *Service) callRoll(ctx context.Context, name string, thorough bool) (roll, error) {
	g, err := s.groupOf(ctx, name)
	if err != nil {
		return roll{}, err
	}
	replies := make([]reply[schemas.Standing], len(g.others))
	var pings sync.WaitGroup
	for i, m := range g.others {
		pings.Go(func() { replies[i].value, replies[i].err = g.ping(ctx, m, thorough) })
	}
	pings.Wait()
	r := roll{answers: map[string]reply[schemas.Standing]{}}
	for i, m := range g.others {
		r.answers[m.Name] = replies[i]
	}
	r.Group, err = s.Group(ctx, g.bucket) // the pings have shown who they are, and how near
	return r, err
}

// objection returns why a member does not count, or nil.
func (r roll) objection(m member) error {
	answer := r.answers[m.Name]
	if answer.err != nil {
		return answer.err
	}
	return r.agrees(m, answer.value)
}

func stateAfter(err error) schemas.MemberState {
	d, dissents := errors.AsType[*dissent](err)
	switch {
	case err == nil:
		return schemas.MemberAgrees
	case dissents:
		return d.state
	case errors.Is(err, metadata.ErrPaused):
		return schemas.MemberPaused
	case schemas.ClassOf(err) == schemas.Refused:
		return schemas.MemberDisagrees
	default:
		return schemas.MemberUnreachable
	}
}

// Consistency returns a bucket's mode, and how its members answer now.
func (s *Service) Consistency(ctx context.Context, name string) (schemas.Consistency, error) {
	r, err := s.callRoll(ctx, name, false)
	if err != nil {
		return schemas.Consistency{}, err
	}
	c := schemas.Consistency{Bucket: name, Mode: schemas.Eventual, Unfit: r.standing.Unfit, Majority: majority(r.size()), Members: []schemas.QuorumMember{}}
	if r.bucket.Quorum {
		c.Mode, c.Counting = schemas.Quorum, 1
	}
	for _, m := range r.others {
		objection := r.objection(m)
		shown := schemas.QuorumMember{Site: m.Name, Zone: m.Zone, State: stateAfter(objection), LatencySeconds: m.proximity().Latency.Seconds()}
		if objection == nil {
			c.Counting++
		} else {
			shown.Problem = objection.Error()
		}
		c.Members = append(c.Members, shown)
	}
	return c, nil
}

// Choose sets a bucket's mode at this peer. To repeat it changes nothing.
func (s *Service) Choose(ctx context.Context, name string, mode schemas.ConsistencyMode) error {
	if mode != schemas.Quorum && mode != schemas.Eventual {
		return refusal("the mode is %s or %s, not %.32q", schemas.Quorum, schemas.Eventual, mode)
	}
	before, err := s.store.Bucket(ctx, name)
	if err != nil || before.Quorum == (mode == schemas.Quorum) {
		return err
	}
	if mode == schemas.Quorum {
		if err := s.prepare(ctx, name); err != nil {
			return err
		}
	}
	return s.store.EditBucket(ctx, name, nil, func(bucket *metadata.Bucket) error {
		if bucket.Quorum = mode == schemas.Quorum; bucket.Quorum && CheckRules(before.Replication, bucket.Replication) != "" {
			return refusal("the bucket's replication rules have just changed: try again")
		}
		return nil
	})
}

// prepare refuses to have this peer count unless all members agree on who they are, and each has brought it
// up to date. One that counted while empty would make a majority with a member that has missed a write.
func (s *Service) prepare(ctx context.Context, name string) error {
	r, err := s.callRoll(ctx, name, true)
	if err != nil {
		return err
	}
	if r.standing.Unfit != "" {
		return refusal("the bucket %q cannot have quorum consistency: %s", name, r.standing.Unfit)
	}
	senders, err := s.store.Peers(ctx, name)
	if err != nil {
		return err
	}
	notReady := func(format string, args ...any) error {
		return schemas.Errorf(schemas.Refused, schemas.CodeNotReady, format, args...)
	}
	// One that cannot be reached is named first, since the others' members then differ for that reason.
	for _, m := range r.others {
		if err := r.answers[m.Name].err; err != nil {
			return notReady("every member must answer when quorum consistency is chosen, and the peer %q does not: %v", m.Name, err)
		}
	}
	for _, m := range r.others {
		if objection := r.objection(m); stateAfter(objection) == schemas.MemberDisagrees {
			return notReady("the peer %q does not agree: %v. Give every member a rule for all the others, and try again", m.Name, objection)
		}
		compared := slices.ContainsFunc(senders, func(p metadata.Peer) bool { return p.Site == "" && p.Name() == m.Peer.Name() && !p.Confirmed.IsZero() })
		if !compared || r.answers[m.Name].value.Behind {
			return notReady("the peer %q has yet to bring this one up to date: try again once \"afterbeat wait\" succeeds there", m.Name)
		}
	}
	for _, m := range r.others {
		if err := r.takeRemovals(ctx, m); err != nil {
			return notReady("the deletes of the peer %q could not be brought here: %v", m.Name, err)
		}
	}
	return nil
}

// takeRemovals merges a member's tombstones here. A comparison brings one only if its version is here by then. So a
// peer that replaces one of a delete's majority could get the version from the member that has missed the delete,
// and make a majority with it.
func (g *Group) takeRemovals(ctx context.Context, m member) error {
	for after := (schemas.PeerEntry{}); ; {
		waiting, cancel := context.WithTimeout(ctx, thoroughWithin)
		entries, err := m.routes.Removals(waiting, m.Call, after)
		if cancel(); err != nil || len(entries) == 0 {
			return err
		}
		states, err := g.store.Offered(ctx, g.bucket, entries)
		if err != nil {
			return err
		}
		merges, failed := errgroup.WithContext(ctx)
		merges.SetLimit(repairParallelism)
		for i, entry := range entries {
			if states[i] != schemas.PeerRemoved {
				merges.Go(func() error { return g.peers.MergeRemoval(failed, g.from(m, entry.Key), entry.VersionID) })
			}
		}
		if err := merges.Wait(); err != nil {
			return err
		}
		after = entries[len(entries)-1]
	}
}
