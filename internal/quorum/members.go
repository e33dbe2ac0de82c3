package quorum

import (
	"fmt"
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// minMembers is the least number of which a majority can do without one.
const minMembers = 3

// majority returns the least number of members of which any two sets share one.
func majority(members int) int { return members/2 + 1 }

// verdict is what is known of a version's spread.
type verdict int

const (
	undecided  verdict = iota
	onMajority         // every later read will meet it
	onMinority         // no write of it has been acknowledged, and no read has returned it
)

// judge weighs the members that are known to hold a version against those known to lack it.
func judge(members, holding, lacking int) verdict {
	switch {
	case holding >= majority(members):
		return onMajority
	case members-lacking < majority(members):
		return onMinority
	default:
		return undecided
	}
}

// memberSites returns the peers that a config's enabled rules name, sorted, or why they can be no quorum.
func memberSites(rules *metadata.Replication) (sites []string, unfit string) {
	for _, site := range rules.Sites() {
		enabled := rules.Enabled(site)
		if rules.PeerBuckets[site] == "" || len(enabled) == 0 {
			continue
		}
		for _, rule := range enabled {
			switch {
			case rule.Prefix != "" || len(rule.Tags) > 0:
				return nil, fmt.Sprintf("a rule for the peer %q has a filter, and a member must get every version", site)
			case !rule.DeleteMarkers:
				return nil, fmt.Sprintf("a rule for the peer %q keeps delete markers back, and a member must get them", site)
			}
		}
		sites = append(sites, site)
	}
	if len(sites)+1 < minMembers {
		return nil, fmt.Sprintf("a quorum needs enabled replication rules for at least %d peers, and the bucket has them for %d", minMembers-1, len(sites))
	}
	slices.Sort(sites)
	return sites, ""
}

// CheckRules returns why a quorum bucket cannot change from one replication config to another, or nothing.
// The majorities of two sets of members need not overlap, so the members stay as they are.
func CheckRules(before, after *metadata.Replication) string {
	was, _ := memberSites(before)
	sites, unfit := memberSites(after)
	switch {
	case unfit != "":
		return unfit
	case !slices.Equal(was, sites):
		return fmt.Sprintf("its peers would change from %s to %s", strings.Join(was, ", "), strings.Join(sites, ", "))
	}
	for _, site := range sites {
		if before.PeerBuckets[site] != after.PeerBuckets[site] {
			return fmt.Sprintf("its bucket at the peer %q would change", site)
		}
	}
	return ""
}

// dissent is why a peer that has answered does not count.
type dissent struct {
	state  schemas.MemberState
	reason string
}

func (d *dissent) Error() string { return d.reason }

// agree fails with a *dissent unless a peer is the one expected, has these members, and has chosen quorum.
//
// Two that have both chosen had the same members then, and cannot change their rules. If they differ in a third, it
// has been replaced and only one has met it yet. That is safe to pass over: the new one counts only once all have.
func agree(ours schemas.Standing, expected string, theirs schemas.Standing) error {
	members := ours.Members
	replaced := ours.Quorum && theirs.Quorum && len(theirs.Members) == len(members) && slices.Contains(theirs.Members, ours.Name)
	switch {
	case theirs.Name != expected:
		return &dissent{schemas.MemberDisagrees, fmt.Sprintf("it is %.96q, and no longer the installation that was known", theirs.Name)}
	case theirs.Unfit != "":
		return &dissent{schemas.MemberDisagrees, fmt.Sprintf("there, %.256s", theirs.Unfit)}
	case !replaced && !slices.Equal(theirs.Members, members):
		return &dissent{schemas.MemberDisagrees, fmt.Sprintf("its members are %.96q, and those here are %q", theirs.Members, members)}
	case len(slices.Compact(slices.Clone(members))) < len(members):
		return &dissent{schemas.MemberDisagrees, fmt.Sprintf("the members %q are not all different", members)}
	case !theirs.Quorum:
		return &dissent{schemas.MemberEventual, "it has not chosen quorum consistency for the bucket"}
	}
	return nil
}
