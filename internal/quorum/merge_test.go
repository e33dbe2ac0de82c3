package quorum

import (
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/afterbeat/afterbeat/schemas"
)

// state is a member's revisions by place. That of a tombstone is empty.
type state map[schemas.Place]string

func (s state) join(place schemas.Place, revision string) {
	if had, ok := s[place]; !ok || revision == "" || had != "" && had < revision {
		s[place] = revision
	}
}

// page is what a survey gives after a place.
func (s state) page(after schemas.Place, current bool, limit int) (page schemas.SurveyPage) {
	var ended string
	for _, place := range slices.SortedFunc(maps.Keys(s), schemas.Place.Compare) {
		if place.Compare(after) <= 0 || place.Key == ended {
			continue
		}
		if len(page.Rows) == limit {
			page.Through = page.Rows[limit-1].Place
			break
		}
		if page.Rows = append(page.Rows, schemas.SurveyRow{Place: place, Revision: s[place]}); current && s[place] != "" {
			ended = place.Key
		}
	}
	return page
}

func TestMergedPagesGiveWhatTheJoinedStatesWould(t *testing.T) {
	places := rapid.Custom(func(t *rapid.T) schemas.Place {
		return schemas.Place{Key: rapid.StringMatching("[a-d]").Draw(t, "key"), ID: rapid.StringMatching("[1-5]").Draw(t, "id")}
	})
	rapid.Check(t, func(t *rapid.T) {
		members := rapid.SliceOfN(rapid.MapOf(places, rapid.SampledFrom([]string{"", "r1", "r2"})), 2, 4).Draw(t, "members")
		current, limit, joined := rapid.Bool().Draw(t, "current"), rapid.IntRange(1, 8).Draw(t, "limit"), state{}
		for _, member := range members {
			for place, revision := range member {
				joined.join(place, revision)
			}
		}
		want := slices.DeleteFunc(joined.page(schemas.Place{}, current, len(joined)).Rows, schemas.SurveyRow.Removed)

		var got []schemas.SurveyRow
		var after schemas.Place
		known := map[schemas.Place]bool{}
		for rounds := 0; ; rounds++ {
			require.Less(t, rounds, 100)
			var pages []schemas.SurveyPage
			for _, member := range members {
				pages = append(pages, state(member).page(after, current, limit))
			}
			m := merge(pages, current, known)
			for _, removed := range m.removed {
				below := slices.ContainsFunc(m.live, func(live tally) bool { return live.Key == removed.Key && live.ID > removed.ID })
				require.True(t, below || known[removed.Place] || m.doubted != "" && m.doubted <= removed.Key, "a tombstone that is news")
				known[removed.Place] = true
				for _, member := range members {
					state(member).join(removed.Place, "")
				}
			}
			if m.doubted != "" {
				continue
			}
			for _, live := range m.live {
				got = append(got, live.SurveyRow)
				for i, member := range members {
					revision, has := member[live.Place]
					require.Equal(t, !has, live.states[i] == schemas.PeerLacks)
					require.Equal(t, revision == live.Revision, live.states[i] == schemas.PeerHolds)
				}
			}
			if after = m.through; after.Key == "" {
				break
			}
		}
		require.True(t, slices.Equal(want, got), "want %v, got %v", want, got)
	})
}
