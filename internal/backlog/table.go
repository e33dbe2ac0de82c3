package backlog

import (
	"fmt"

	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

// Table returns a heading, and a row for each site.
func Table(overview schemas.Overview) [][]string {
	rows := [][]string{{"SITE", "STATE", "PENDING", "FAILED", "COMPLETED", "LAG", "RATE"}}
	for _, site := range overview.Sites {
		lag := "-"
		if site.Pending.Count > 0 {
			lag = terminal.Seconds(site.LagSeconds)
		}
		rows = append(rows, []string{site.Site, state(site), cell(site.Pending), cell(site.Failed), cell(site.Completed), lag, Rate(site.Throughput)})
	}
	return rows
}

// Rate words a throughput in objects and bytes.
func Rate(throughput schemas.Throughput) string {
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

func cell(amount schemas.Amount) string {
	if amount.Count == 0 {
		return "0"
	}
	return terminal.Number(amount.Count) + " (" + terminal.Size(amount.Bytes) + ")"
}

// Left words what a wait is still waiting for.
func Left(overview schemas.Overview) string {
	total := Total(overview)
	if total.Pending.Count == 0 {
		return Messages(overview.Unpublished) + " not yet published to Kafka"
	}
	return Replicas(total.Pending) + " pending"
}
