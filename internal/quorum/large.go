package quorum

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// A read need not wait for the copying of a large version in two cases. If a majority is known to hold it,
// it is returned, and the processors bring it to the rest. If no majority can hold it, as while its write is
// under way, it is withheld: the survey is made again without it.

// youngFor is how long the member that wrote a version is taken to be still sending it.
const youngFor = 10 * time.Minute

// spare reports whether a version can be returned as things are. It fails with errAgain if it has withheld it.
// remote is nil if this peer holds it.
func (r *round) spare(ctx context.Context, t tally, remote *Remote) (bool, error) {
	if t.states[self] == schemas.PeerStale {
		if err := r.with(ctx, remote.holders[0], brief, remote.pull); err != nil {
			return false, err
		}
		t.states[self] = schemas.PeerHolds
	}
	states := map[string]schemas.PeerState{r.standing.Name: t.states[self]}
	for at, m := range r.members[1:] {
		states[m.Peer.Name()] = t.states[at+1]
	}
	// A confirmation does not say which tags came with it.
	if r.depth == listed || t.Revision == t.ID {
		holders, err := r.knownHolders(ctx, t, remote)
		if err != nil {
			return false, err
		}
		for _, name := range holders {
			if _, answered := states[name]; !answered && slices.Contains(r.standing.Members, name) {
				states[name] = schemas.PeerHolds
			}
		}
	}
	if r.weigh(states) == undecided {
		r.poll(ctx, t.SurveyRow, states)
	}
	switch r.weigh(states) {
	case onMajority:
		return true, r.oweLacking(ctx, t, remote, states)
	case onMinority:
		r.mu.Lock()
		defer r.mu.Unlock()
		if len(r.survey.Without) < schemas.MaxPeerEntries {
			r.survey.Without = append(r.survey.Without, t.Place)
			return false, errAgain
		}
		return false, nil
	default:
		return false, nil
	}
}

func (r *round) weigh(states map[string]schemas.PeerState) verdict {
	var holding, lacking int
	for _, state := range states {
		switch {
		case state == schemas.PeerHolds, state == schemas.PeerStale && r.depth == listed:
			holding++
		case state == schemas.PeerLacks:
			lacking++
		}
	}
	return judge(r.size(), holding, lacking)
}

func (r *round) knownHolders(ctx context.Context, t tally, remote *Remote) ([]string, error) {
	if remote != nil {
		return remote.fetched.Holders, nil
	}
	return r.holders(ctx, metadata.Version{Bucket: r.bucket.Name, Key: t.Key, ID: metadata.Stamp(t.ID)})
}

// holders returns the other members that have confirmed a version to this peer, or have sent it.
func (g *Group) holders(ctx context.Context, v metadata.Version) (names []string, err error) {
	replicas, err := g.store.Replicas(ctx, v)
	for _, m := range g.others {
		if slices.ContainsFunc(replicas, func(r metadata.Replica) bool { return r.Site == m.Name && r.Landed && !r.Removal }) {
			names = append(names, m.Peer.Name())
		}
	}
	return names, err
}

// poll adds how the members stand to a version, of those that are not in states and have not long been failing.
func (r *round) poll(ctx context.Context, row schemas.SurveyRow, states map[string]schemas.PeerState) {
	unasked := slices.DeleteFunc(r.candidates(), func(m member) bool { return states[m.Peer.Name()] != "" || m.longGone() })
	answers := make([]schemas.PeerState, len(unasked))
	var asking sync.WaitGroup
	for i, m := range unasked {
		asking.Go(func() {
			// One that fails stays unknown, which at worst costs the copy.
			_ = r.call(ctx, m, brief, func(ctx context.Context) error {
				page, err := r.surveyOf(surveyOfKey(row.Key, row.ID, 1))(ctx, m)
				if err == nil {
					answers[i] = stateIn(page, row.Revision)
				}
				return err
			})
		})
	}
	asking.Wait()
	for i, m := range unasked {
		states[m.Peer.Name()] = answers[i]
	}
}

// stateIn returns how a page about one version stands to it.
func stateIn(page schemas.SurveyPage, revision string) schemas.PeerState {
	if len(page.Rows) == 0 {
		return schemas.PeerLacks
	}
	return stateOf(page.Rows[0], revision)
}

// reviewWithheld gives up withholding the versions that may have reached a majority by now. A page without
// one that has could show a removal which was made only because of it.
func (r *round) reviewWithheld(ctx context.Context) error {
	withheld := slices.Clone(r.survey.Without)
	return r.each(ctx, len(withheld), func(ctx context.Context, i int) (string, error) {
		place := withheld[i]
		own, err := r.ownPage(ctx, surveyOfKey(place.Key, place.ID, 1))
		if err != nil {
			return place.Key, err
		}
		states := map[string]schemas.PeerState{r.standing.Name: stateIn(own, "")}
		if r.poll(ctx, schemas.SurveyRow{Place: place}, states); r.weigh(states) == onMinority {
			return place.Key, nil
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.survey.Without = slices.DeleteFunc(r.survey.Without, func(p schemas.Place) bool { return p == place })
		return place.Key, errAgain
	})
}

// oweLacking leaves the repair of a version that a majority holds to the processors. If this peer lacks it,
// the member that has described it has done so, and the other holders are noted as places to read it from.
func (r *round) oweLacking(ctx context.Context, t tally, remote *Remote, states map[string]schemas.PeerState) error {
	for _, m := range r.others {
		switch state := states[m.Peer.Name()]; {
		case t.states[self] == schemas.PeerLacks:
			if state == schemas.PeerHolds && !slices.ContainsFunc(remote.holders, func(h member) bool { return h.Name == m.Name }) {
				remote.holders = append(remote.holders, m)
			}
		case state == schemas.PeerLacks:
			if err := r.owe(ctx, m, t.Place, t.Revision); err != nil {
				return err
			}
		}
	}
	return nil
}

// owe has the processors bring a member a version that it lacks. The member that wrote it is doing so
// already, and is left to it while it is within reach and the version is young.
func (g *Group) owe(ctx context.Context, m member, place schemas.Place, revision string) error {
	id, now := metadata.Stamp(place.ID), g.store.Now()
	if now.Sub(id.Time()) < youngFor && slices.ContainsFunc(g.others, func(writer member) bool {
		return writer.Peer.Installation == id.Installation() && !writer.proximity().Failed
	}) {
		return nil
	}
	gap := metadata.PeerGap{PeerEntry: schemas.PeerEntry{Key: place.Key, VersionID: place.ID, Revision: revision}, State: schemas.PeerLacks, Seen: now}
	_, err := g.store.MendPeer(ctx, g.bucket.Name, m.Name, gap)
	return err
}
