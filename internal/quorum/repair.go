package quorum

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// repairParallelism is how many repairs of a page are under way at once, and so can share commits.
const repairParallelism = 32

// errAgain means that a key has changed, or a member has failed, so that the key must be surveyed again.
var errAgain = errors.New("the key must be surveyed again")

// round is one survey of a majority.
type round struct {
	*walk
	// pages and members go together. The member at self is zero.
	pages   []schemas.SurveyPage
	members []member
	// doubted is the first key whose answer is not certain, or empty. The walk's mu guards it.
	doubted string
}

// each runs n repairs. One that fails with errAgain puts its key in doubt.
func (r *round) each(ctx context.Context, n int, repair func(ctx context.Context, i int) (key string, err error)) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(repairParallelism)
	for i := range n {
		group.Go(func() error {
			key, err := repair(ctx, i)
			return r.doubt(key, err)
		})
	}
	return group.Wait()
}

// doubt takes errAgain for a key, and returns any other error.
func (r *round) doubt(key string, err error) error {
	if !errors.Is(err, errAgain) {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.doubted == "" || key < r.doubted {
		r.doubted = key
	}
	return nil
}

// with runs a call of a repair. If the member fails it, the walk goes on without that member.
func (r *round) with(ctx context.Context, m member, p pace, call func(context.Context) error) error {
	if !slices.ContainsFunc(r.candidates(), func(other member) bool { return other.Name == m.Name }) {
		return errAgain
	}
	err := r.call(ctx, m, p, call)
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	case errors.Is(err, errAgain), schemas.ClassOf(err) == schemas.Missing:
		return errAgain
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.shunned == nil {
		r.shunned = map[string]error{}
	}
	r.shunned[m.Name] = err
	return errAgain
}

// spreadRemovals gives the tombstones to all that have answered, this peer first.
func (r *round) spreadRemovals(ctx context.Context, removed []tally) error {
	shunned := len(r.shunned)
	for at := range r.members {
		lacked := slices.DeleteFunc(slices.Clone(removed), func(t tally) bool { return t.states[at] == schemas.PeerRemoved })
		for batch := range slices.Chunk(lacked, schemas.MaxPeerEntries) {
			if err := r.doubt(batch[0].Key, r.giveRemovals(ctx, at, batch)); err != nil {
				return err
			}
		}
	}
	if r.known = make(map[schemas.Place]bool, len(removed)); len(r.shunned) > shunned {
		return nil
	}
	for _, t := range removed {
		r.known[t.Place] = true
	}
	return nil
}

// giveRemovals offers the tombstones first, since a page leaves out those that have settled there.
func (r *round) giveRemovals(ctx context.Context, at int, removed []tally) (err error) {
	m, entries := r.members[at], make([]schemas.PeerEntry, len(removed))
	for i, t := range removed {
		entries[i] = schemas.PeerEntry{Key: t.Key, VersionID: t.ID}
	}
	var states []schemas.PeerState
	if at == self {
		states, err = r.store.Offered(ctx, r.bucket, entries)
	} else {
		err = r.with(ctx, m, brief, func(ctx context.Context) (err error) {
			states, err = m.Routes.Offer(ctx, m.Call, entries)
			return err
		})
	}
	if err != nil {
		return err
	}
	return r.each(ctx, len(removed), func(ctx context.Context, i int) (string, error) {
		switch t := removed[i]; {
		case i < len(states) && states[i] == schemas.PeerRemoved:
			return t.Key, nil
		case at == self:
			return t.Key, r.peers.MergeRemoval(ctx, r.from(r.members[slices.Index(t.states, schemas.PeerRemoved)], t.Key), t.ID)
		default:
			return t.Key, r.with(ctx, m, brief, func(ctx context.Context) error { return m.PushRemoval(ctx, t.Key, metadata.Stamp(t.ID)) })
		}
	})
}

// secureAll sees to it that a majority holds each version, up to the first key that is in doubt.
func (r *round) secureAll(ctx context.Context, live []tally) ([]found, error) {
	if err := r.reviewWithheld(ctx); err != nil {
		return nil, err
	}
	versions := make([]found, 0, len(live))
	var uneven []int
	for i, t := range live {
		if r.doubted != "" && t.Key >= r.doubted {
			break
		}
		versions = append(versions, found{SurveyRow: t.SurveyRow})
		if slices.Contains(t.states, schemas.PeerLacks) || r.depth > listed && slices.Contains(t.states, schemas.PeerStale) {
			uneven = append(uneven, i)
		}
	}
	return versions, r.each(ctx, len(uneven), func(ctx context.Context, i int) (_ string, err error) {
		t := live[uneven[i]]
		versions[uneven[i]].remote, err = r.secure(ctx, t)
		return t.Key, err
	})
}

// secure brings a version to all that have answered, unless it is large and need not wait for that.
func (r *round) secure(ctx context.Context, t tally) (remote *Remote, err error) {
	if t.states[self] != schemas.PeerHolds {
		if remote, err = r.describe(ctx, t); err != nil {
			return nil, err
		}
	}
	if !t.small() && r.depth != owned && slices.Contains(t.states, schemas.PeerLacks) {
		if spared, err := r.spare(ctx, t, remote); spared || err != nil {
			return remote.unlessHere(t), err
		}
	}
	if remote != nil {
		if err := r.with(ctx, remote.holders[0], paceOf(t.Size), remote.pull); err != nil {
			return nil, err
		}
	}
	for at, m := range r.members {
		if at == self || t.states[at] == schemas.PeerHolds {
			continue
		}
		err := r.with(ctx, m, paceOf(t.Size), func(ctx context.Context) error {
			state, err := r.push(ctx, m, t.Place, !t.small() || t.states[at] == schemas.PeerStale)
			if err == nil && state == schemas.PeerRemoved {
				return errors.Join(r.peers.MergeRemoval(ctx, r.from(m, t.Key), t.ID), errAgain)
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return nil, nil
}

// describe returns a version as a member has it that holds the tally's revision.
func (r *round) describe(ctx context.Context, t tally) (*Remote, error) {
	remote := &Remote{group: r.Group, key: t.Key}
	for at, state := range t.states {
		if state == schemas.PeerHolds {
			remote.holders = append(remote.holders, r.members[at])
		}
	}
	m := remote.holders[0]
	if sent := r.pages[slices.Index(t.states, schemas.PeerHolds)].Fetched; sent != nil && sent.Version.ID == t.ID {
		remote.fetched = *sent
		return remote, nil
	}
	return remote, r.with(ctx, m, brief, func(ctx context.Context) (err error) {
		remote.fetched, err = m.routes.Fetch(ctx, m.About(t.Key), t.ID)
		return err
	})
}
