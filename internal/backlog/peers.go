package backlog

import (
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// shownPeers bounds the rows, since every bucket may have peers.
	shownPeers = 20
	// silentFor is how long a sender may go without a comparison before its way out is shown.
	silentFor = 24 * time.Hour
)

// Uncompared returns the buckets whose peer may lack versions that are not PENDING yet.
func Uncompared(overview schemas.Overview) []schemas.PeerStatus {
	return slices.DeleteFunc(slices.Clone(overview.Peers), func(p schemas.PeerStatus) bool {
		return !p.Due || !slices.ContainsFunc(overview.Sites, func(site schemas.SiteStatus) bool { return site.Site == p.Site })
	})
}

// PeerObstacles returns why the comparisons that are due cannot go on.
func PeerObstacles(overview schemas.Overview) (troubles []Trouble) {
	for _, p := range Uncompared(overview) {
		if p.Error != "" {
			troubles = append(troubles, Trouble{What: "Bucket " + p.Bucket + " cannot be compared with the peer " + p.Site, Cause: p.Error})
		}
	}
	return troubles
}

// Peers returns rows that say when each bucket was last compared with each of its peers.
func Peers(overview schemas.Overview, suggest Commands, now time.Time) (rows [][]string) {
	for _, p := range overview.Peers[:min(len(overview.Peers), shownPeers)] {
		peer, compared := "to "+p.Site+"/"+p.PeerBucket, "not compared yet"
		if p.Site == "" {
			peer = "from " + schemas.PeerName(p.Installation, p.PeerBucket)
		}
		if !p.Compared.IsZero() {
			compared = "compared " + age(now.Sub(p.Compared).Seconds())
		}
		if p.Due {
			compared = "may lack versions until it has been compared"
		}
		rows = append(rows, []string{p.Bucket, peer, compared})
		if p.Error != "" {
			rows = append(rows, []string{"", "", "Its comparison fails: " + p.Error})
		}
		if p.Site == "" && now.Sub(p.Compared) > silentFor {
			rows = append(rows, []string{"", "", "Tombstones wait for it. If it is gone for good:  " + suggest.Line("abandon "+p.Installation)})
		}
	}
	if more := len(overview.Peers) - shownPeers; more > 0 {
		rows = append(rows, []string{"", "and " + terminal.Number(int64(more)) + " more", "--json lists all"})
	}
	return rows
}
