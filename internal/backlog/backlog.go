// Package backlog owns what an overview means to an operator: whether replication is done and the pools
// have their copies, what holds that up, what to type about it, and waiting for the end.
package backlog

import (
	"cmp"
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

// Verdict is how far replication has come.
type Verdict string

// The verdicts.
const (
	// Done means that nothing is pending, failed or held, every event is published, no peer waits for a
	// comparison, and no blob for a copy. One that is lost waits for none.
	Done Verdict = "done"
	// Failed means that nothing is pending, and what is left needs an operator.
	Failed Verdict = "failed"
	// Held means that the delete guard waits for an operator.
	Held Verdict = "held"
	// Pending means that waiting may still help.
	Pending Verdict = "pending"
)

// Judge returns the verdict on an overview.
func Judge(overview schemas.Overview) Verdict {
	switch total, pools := Total(overview), PoolTotal(overview); {
	case total.Held.Count > 0:
		return Held
	case total.Pending.Count > 0:
		return Pending
	case total.Failed.Count > 0 || overview.Parked > 0:
		return Failed
	case overview.Unpublished > 0 || len(Uncompared(overview)) > 0 || pools.Under.Count > pools.Lost.Count:
		return Pending
	default:
		return Done
	}
}

// Total adds up the replicas of all sites.
func Total(overview schemas.Overview) (total schemas.SiteStatus) {
	for _, site := range overview.Sites {
		total.Pending.Add(site.Pending)
		total.Failed.Add(site.Failed)
		total.Held.Add(site.Held)
		total.Completed.Add(site.Completed)
	}
	return total
}

// Narrow returns the overview of one site without the pools, or all of it if site is empty. The counts of
// messages stay, since they are not kept by site.
func Narrow(overview schemas.Overview, site string) (schemas.Overview, error) {
	if site == "" {
		return overview, nil
	}
	var names []string
	for _, status := range overview.Sites {
		names = append(names, status.Site)
	}
	at := slices.Index(names, site)
	if at < 0 {
		return overview, schemas.Errorf(schemas.Refused, schemas.CodeNoSuchSite,
			"there is no site %.128q (have: %s)", site, cmp.Or(strings.Join(names, ", "), "none"))
	}
	overview.Sites, overview.Pools = overview.Sites[at:at+1], []schemas.PoolStatus{}
	return overview, nil
}

// Replicas words an amount, such as "3 replicas (12 KiB)".
func Replicas(amount schemas.Amount) string {
	return terminal.Count(amount.Count, "replica") + " (" + terminal.Size(amount.Bytes) + ")"
}

// Messages words a count of unpublished or parked messages, which stops at a limit.
func Messages(count int64) string {
	if count >= schemas.MaxUnpublished {
		return terminal.Number(count) + " or more events"
	}
	return terminal.Count(count, "event")
}
