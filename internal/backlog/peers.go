package backlog

import (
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
		rows = append(rows, []string{p.Bucket, peer, compared})
		if p.Site == "" && now.Sub(p.Compared) > silentFor {
			rows = append(rows, []string{"", "", "Tombstones wait for it. If it is gone for good:  " + suggest.Line("abandon "+p.Installation)})
		}
	}
	if more := len(overview.Peers) - shownPeers; more > 0 {
		rows = append(rows, []string{"", "and " + terminal.Number(int64(more)) + " more", "--json lists all"})
	}
	return rows
}
