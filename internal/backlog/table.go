package backlog

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

// pageRoom is the room of an output that is no terminal.
const pageRoom = 100

// Table returns a heading, and a row for each site. If those are wider than room, each site's bytes
// get a row of their own. room is 0 off a terminal.
func Table(overview schemas.Overview, room int) [][]string {
	rows := [][]string{{"SITE", "STATE", "PENDING", "FAILED", "COMPLETED", "LAG", "RATE"}}
	for _, site := range overview.Sites {
		lag := "-"
		if site.Pending.Count > 0 {
			lag = terminal.Seconds(site.LagSeconds)
		}
		rows = append(rows, []string{site.Site, state(site), Cell(site.Pending), Cell(site.Failed), Cell(site.Completed), lag, rate(site.Throughput)})
	}
	if width(rows) <= cmp.Or(room, pageRoom) {
		return rows
	}
	folded := [][]string{rows[0]}
	for _, row := range rows[1:] {
		below := make([]string, len(row))
		for i := 2; i < len(row); i++ {
			count, bytes, _ := strings.Cut(row[i], " (")
			row[i], below[i] = count, strings.TrimSuffix(bytes, ")")
		}
		if folded = append(folded, row); strings.Join(below, "") != "" {
			folded = append(folded, below)
		}
	}
	return folded
}

func width(rows [][]string) (total int) {
	const gap = 2
	for i := range rows[0] {
		widest := 0
		for _, row := range rows {
			widest = max(widest, len(row[i]))
		}
		total += widest + gap
	}
	return total - gap
}

func rate(throughput schemas.Throughput) string {
	if throughput == (schemas.Throughput{}) {
		return "-"
	}
	return fmt.Sprintf("%.1f/s (%s/s)", throughput.Objects, terminal.Size(int64(throughput.Bytes)))
}

// Transfers returns a row for each large object that is on its way to a site.
func Transfers(overview schemas.Overview) (rows [][]string) {
	for _, site := range overview.Sites {
		for _, transfer := range site.Transfers {
			progress := fmt.Sprintf("%d%% of %s", 100*transfer.Sent/max(1, transfer.Size), terminal.Size(transfer.Size))
			rows = append(rows, []string{site.Site, progress, terminal.Object(transfer.Bucket, transfer.Key)})
		}
	}
	return rows
}

func state(site schemas.SiteStatus) string {
	switch {
	case site.Paused && (site.Health == schemas.HealthUp || site.Health == schemas.HealthUnknown):
		return "paused"
	case site.Paused:
		return "paused, " + string(site.Health)
	case site.Health == schemas.HealthUnknown:
		return "not tried yet"
	default:
		return string(site.Health)
	}
}

// Cell words an amount for a table, such as "3 (12 KiB)".
func Cell(amount schemas.Amount) string {
	if amount.Count == 0 {
		return "0"
	}
	return terminal.Number(amount.Count) + " (" + terminal.Size(amount.Bytes) + ")"
}

// Left words what a wait is still waiting for.
func Left(overview schemas.Overview) string {
	var left []string
	if pending := Total(overview).Pending; pending.Count > 0 {
		left = append(left, Replicas(pending)+" pending")
	}
	if under := PoolTotal(overview).Under; under.Count > 0 {
		left = append(left, Blobs(under)+" under the factor")
	}
	if due := len(Uncompared(overview)); due > 0 {
		left = append(left, terminal.Count(int64(due), "comparison")+" with a peer to come")
	}
	return cmp.Or(strings.Join(left, ", "), Messages(overview.Unpublished)+" not yet published to Kafka")
}
