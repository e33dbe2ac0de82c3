package quorum

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/afterbeat/afterbeat/schemas"
)

// maxStalls is how many rounds in a row may get no further. Each has spread what held it up, so only a key
// that keeps changing comes near it.
const maxStalls = 16

var errRestless = errors.New("a key kept changing while it was read")

// depth is how much of a version a walk answers for.
type depth int

const (
	listed    depth = iota // that it exists
	described              // also its tags
	owned                  // also that this peer has its bytes
)

// walk reads a range from a majority, a page at a time.
type walk struct {
	*Group
	depth depth
	// survey asks for the next page.
	survey schemas.Survey
	done   bool
	// known has the tombstones of the last round, which a majority has now.
	known map[schemas.Place]bool
	// top is the newest id of a key whose tombstones span pages, and restarts counts how often that has changed.
	top      schemas.Place
	restarts int

	mu sync.Mutex
	// shunned has the members that have failed a repair.
	shunned map[string]error
}

// found is a version that a majority holds.
type found struct {
	schemas.SurveyRow
	// remote is nil if this peer has it.
	remote *Remote
}

// next returns the next versions, which may be none although the walk is not done.
func (w *walk) next(ctx context.Context) ([]found, error) {
	for range maxStalls {
		from, below := string(w.survey.From), w.survey.Below
		versions, err := w.round(ctx)
		if err != nil || w.done || from != string(w.survey.From) || below != w.survey.Below {
			return versions, err
		}
	}
	return nil, w.unavailable(errRestless)
}

// round surveys a majority, repairs it, and moves the walk on as far as the answer is certain.
func (w *walk) round(ctx context.Context) ([]found, error) {
	r, err := w.ask(ctx)
	if err != nil {
		return nil, err
	}
	m := merge(r.pages, w.survey.Current, w.known)
	if r.doubted = m.doubted; len(m.removed) > 0 {
		if err := r.spreadRemovals(ctx, m.removed); err != nil {
			return nil, err
		}
	}
	versions, err := r.secureAll(ctx, m.live)
	if err != nil {
		return nil, err
	}
	if m.through.Key != "" && r.doubted > m.through.Key {
		r.doubted = "" // it is a withheld version's, which the walk has yet to reach
	}
	if w.survey.Current && w.survey.Below != "" && r.doubted != w.top.Key && (m.through.Key != w.top.Key || m.through.ID == "") {
		if again, err := w.restartIfTopped(ctx); again || err != nil {
			return nil, err
		}
	}
	w.advance(m, r.doubted)
	return slices.DeleteFunc(versions, func(f found) bool { return r.doubted != "" && f.Key >= r.doubted }), nil
}

// restartIfTopped has the walk begin a key anew if it has got a newer version. The key's pages are from
// different moments, and hold together only if it has not.
func (w *walk) restartIfTopped(ctx context.Context) (bool, error) {
	newest, err := w.newest(ctx, w.top.Key, w.survey.Without)
	if err != nil || newest <= w.top.ID {
		return false, err
	}
	if w.survey.Below, w.restarts = "", w.restarts+1; w.restarts > maxStalls {
		return false, w.unavailable(errRestless)
	}
	return true, nil
}

// ask surveys this peer, and then enough others, who add the version that it lacks.
func (w *walk) ask(ctx context.Context) (*round, error) {
	survey := w.survey
	own, err := w.ownPage(ctx, survey)
	if err != nil {
		return nil, err
	}
	if w.depth > listed {
		survey.Have = &schemas.PeerEntry{}
		if row, ok := firstVersion(own.Rows); ok {
			survey.Have = &schemas.PeerEntry{VersionID: row.ID, Revision: row.Revision}
		}
	}
	replies, err := gather(ctx, w.Group, w.candidates(), w.needed(), brief, w.surveyOf(survey))
	if failure, ok := errors.AsType[*UnavailableError](err); ok {
		failure.Cause = errors.Join(append(slices.Collect(maps.Values(w.shunned)), failure.Cause)...)
	}
	r := &round{walk: w, pages: []schemas.SurveyPage{own}, members: []member{{}}}
	for _, reply := range replies {
		r.pages, r.members = append(r.pages, reply.value), append(r.members, reply.member)
	}
	return r, err
}

func (w *walk) candidates() []member {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(w.others), func(m member) bool { return w.shunned[m.Name] != nil })
}

// advance has the next page start at the key that is in doubt, or else after this one.
func (w *walk) advance(m merged, doubted string) {
	next := schemas.Place{Key: m.through.Key + "\x00"}
	switch {
	case doubted == string(w.survey.From) && doubted != "":
		return
	case doubted != "":
		next.Key = doubted
	case m.through.Key == "":
		w.done = true
		return
	case m.through.ID != "":
		if next = m.through; w.survey.Below == "" || next.Key != w.top.Key {
			w.top = next
			if first := slices.IndexFunc(m.removed, func(t tally) bool { return t.Key == next.Key }); first >= 0 {
				w.top = m.removed[first].Place
			}
		}
	}
	w.survey.From, w.survey.Below, w.done = []byte(next.Key), next.ID, next.Key >= string(w.survey.To)
	w.survey.Without = slices.DeleteFunc(w.survey.Without, func(p schemas.Place) bool { return p.Key < next.Key })
	w.survey.Limit = min(2*w.survey.Limit, schemas.MaxPeerEntries)
}

func firstVersion(rows []schemas.SurveyRow) (schemas.SurveyRow, bool) {
	if at := slices.IndexFunc(rows, func(row schemas.SurveyRow) bool { return !row.Removed() }); at >= 0 {
		return rows[at], true
	}
	return schemas.SurveyRow{}, false
}

// surveyOfKey asks for one version of a key, or with an empty id for its current one.
func surveyOfKey(key, id string, limit int) schemas.Survey {
	return schemas.Survey{From: []byte(key), To: []byte(key + "\x00"), Only: id, Current: true, Limit: limit}
}

// glance returns what a majority has for a survey. It repairs nothing, and so is not for showing.
func (g *Group) glance(ctx context.Context, survey schemas.Survey) ([]tally, error) {
	own, err := g.ownPage(ctx, survey)
	if err != nil {
		return nil, err
	}
	replies, err := gather(ctx, g, g.others, g.needed(), brief, g.surveyOf(survey))
	pages := []schemas.SurveyPage{own}
	for _, r := range replies {
		pages = append(pages, r.value)
	}
	return tallies(pages), err
}

// newest returns the highest id of a key that a majority knows, but for some versions, or empty.
func (g *Group) newest(ctx context.Context, key string, without []schemas.Place) (string, error) {
	survey := surveyOfKey(key, "", min(1+len(without), schemas.MaxPeerEntries))
	survey.Without = without
	rows, err := g.glance(ctx, survey)
	if len(rows) == 0 {
		return "", err
	}
	return rows[0].ID, err
}
