package quorum

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

func TestAnyTwoMajoritiesOverlapAndNoSmallerOnesWould(t *testing.T) {
	for members := minMembers; members <= 64; members++ {
		require.Greater(t, 2*majority(members), members)
		require.LessOrEqual(t, 2*(majority(members)-1), members)
	}
}

func TestVerdictHoldsWhateverTheUnknownMembersHave(t *testing.T) {
	for members := minMembers; members <= 9; members++ {
		for holding := 0; holding <= members; holding++ {
			for lacking := 0; holding+lacking <= members; lacking++ {
				possible := map[verdict]bool{}
				for truly := holding; truly <= members-lacking; truly++ {
					possible[map[bool]verdict{true: onMajority, false: onMinority}[2*truly > members]] = true
				}
				got := judge(members, holding, lacking)
				require.True(t, got == undecided && len(possible) == 2 || possible[got] && len(possible) == 1, "%d and %d of %d", holding, lacking, members)
			}
		}
	}
}

func rulesFor(change func(*metadata.Replication), sites ...string) *metadata.Replication {
	rules := &metadata.Replication{PeerBuckets: map[string]string{}}
	for _, site := range sites {
		rules.PeerBuckets[site] = "photos"
		rules.Rules = append(rules.Rules, metadata.Rule{Enabled: true, DeleteMarkers: true, Destinations: []metadata.Destination{{Site: site}}})
	}
	if change != nil {
		change(rules)
	}
	return rules
}

func TestRulesMayChangeOnlyIfTheMembersStay(t *testing.T) {
	type config = *metadata.Replication
	for _, c := range []struct {
		after   config
		problem string
	}{
		{rulesFor(nil, "b", "a"), ""},
		{rulesFor(func(r config) { r.Rules[2].Prefix = "x"; delete(r.PeerBuckets, "aws") }, "a", "b", "aws"), ""},
		{rulesFor(func(r config) { r.Rules[2].Enabled = false }, "a", "b", "c"), ""},
		{nil, "has them for 0"},
		{rulesFor(func(r config) { r.Rules[0].Enabled = false }, "a", "b"), "has them for 1"},
		{rulesFor(nil, "a", "b", "c"), "from a, b to a, b, c"},
		{rulesFor(func(r config) { r.Rules[1].Tags = []schemas.Pair{{Name: "t"}} }, "a", "b"), `"b" has a filter`},
		{rulesFor(func(r config) { r.Rules[2].DeleteMarkers = false }, "a", "b", "a"), `"a" keeps delete markers back`},
		{rulesFor(func(r config) { r.PeerBuckets["a"] = "other" }, "a", "b"), `its bucket at the peer "a"`},
	} {
		problem := CheckRules(rulesFor(nil, "a", "b"), c.after)
		require.Contains(t, problem, c.problem)
		require.Equal(t, c.problem == "", problem == "", problem)
	}
}

func TestOnlyTheExpectedPeerWithTheSameMembersCounts(t *testing.T) {
	members := []string{"a", "b", "c"}
	ours := schemas.Standing{Name: "a", Quorum: true, Members: members}
	require.NoError(t, agree(ours, "b", schemas.Standing{Name: "b", Quorum: true, Members: members}))
	require.Equal(t, schemas.MemberEventual, stateAfter(agree(ours, "b", schemas.Standing{Name: "b", Members: members})))
	for _, theirs := range []schemas.Standing{
		{Name: "c", Quorum: true, Members: members},
		{Name: "b", Members: []string{"a", "b", "d"}},
		{Name: "b", Quorum: true, Members: []string{"b", "c", "d"}},
		{Name: "b", Quorum: true, Members: []string{"a", "b", "c", "d"}},
		{Name: "b", Unfit: "no rules"},
	} {
		require.Equal(t, schemas.MemberDisagrees, stateAfter(agree(ours, "b", theirs)), "%+v", theirs)
	}

	replaced := schemas.Standing{Name: "b", Quorum: true, Members: []string{"a", "b", "d"}}
	require.NoError(t, agree(ours, "b", replaced))
	require.Error(t, agree(schemas.Standing{Name: "a", Members: members}, "b", replaced), "before it has chosen")

	ours.Members = []string{"a", "b", "b"}
	require.ErrorContains(t, agree(ours, "b", schemas.Standing{Name: "b", Quorum: true, Members: ours.Members}), "not all different")
}
