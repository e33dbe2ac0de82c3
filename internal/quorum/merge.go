package quorum

import (
	"slices"

	"github.com/afterbeat/afterbeat/schemas"
)

// self is this peer's position among those that have answered.
const self = 0

// tally is a version or a tombstone, with how each member that has answered stands to it.
type tally struct {
	// SurveyRow has the highest revision.
	schemas.SurveyRow
	states []schemas.PeerState
}

// merged is what a majority's pages say together.
type merged struct {
	// live has the versions that no tombstone ends, and in a survey of current versions only each key's newest.
	live []tally
	// removed has the tombstones, and in a survey of current versions only those above the live one.
	removed []tally
	// through is the last place that all pages cover, or zero for the survey's end.
	through schemas.Place
	// doubted is the first key that must be surveyed again once its tombstones have been spread, or empty.
	doubted string
}

// merge joins the pages of one survey. known has tombstones that a majority had before the survey began.
//
// A key is in doubt for two reasons. A member whose current version has been removed elsewhere has not shown
// the one below. And the pages are from different moments, so a tombstone that is not known may be younger than
// a version that they lack: after "write the new version, remove the old" the answer would be neither. A tombstone
// below a live version raises no doubt, or a key could not be listed while its old versions are being removed.
func merge(pages []schemas.SurveyPage, current bool, known map[schemas.Place]bool) (m merged) {
	for _, page := range pages {
		if page.Through.Key != "" && (m.through.Key == "" || page.Through.Compare(m.through) < 0) {
			m.through = page.Through
		}
	}
	for _, t := range tallies(pages) {
		if m.through.Key != "" && t.Compare(m.through) > 0 {
			break
		}
		switch below := len(m.live) > 0 && m.live[len(m.live)-1].Key == t.Key; {
		case current && below:
		case !t.Removed():
			m.live = append(m.live, t)
		default:
			m.removed = append(m.removed, t)
			if m.doubted == "" && !below && (!known[t.Place] || current && slices.Contains(t.states, schemas.PeerHolds)) {
				m.doubted = t.Key
			}
		}
	}
	if current && len(m.live) > 0 && m.live[len(m.live)-1].Key == m.through.Key {
		m.through.ID = ""
	}
	return m
}

// tallies returns each place that any page has, in order.
func tallies(pages []schemas.SurveyPage) []tally {
	byPlace := map[schemas.Place]int{}
	var all []tally
	for _, page := range pages {
		for _, row := range page.Rows {
			at, seen := byPlace[row.Place]
			switch {
			case !seen:
				byPlace[row.Place] = len(all)
				all = append(all, tally{SurveyRow: row, states: slices.Repeat([]schemas.PeerState{schemas.PeerLacks}, len(pages))})
			case row.Removed():
				all[at].SurveyRow = row
			case !all[at].Removed():
				all[at].Revision = max(all[at].Revision, row.Revision)
			}
		}
	}
	for i, page := range pages {
		for _, row := range page.Rows {
			t := all[byPlace[row.Place]]
			t.states[i] = stateOf(row, t.Revision)
		}
	}
	slices.SortFunc(all, func(a, b tally) int { return a.Compare(b.Place) })
	return all
}

// stateOf returns how a member that has shown a row stands to a revision of it.
func stateOf(row schemas.SurveyRow, revision string) schemas.PeerState {
	switch {
	case row.Removed():
		return schemas.PeerRemoved
	case row.Revision < revision:
		return schemas.PeerStale
	default:
		return schemas.PeerHolds
	}
}

// small reports whether a version is cheap enough to copy while a read waits.
func (t tally) small() bool { return t.Size <= schemas.MaxInlineBytes }
