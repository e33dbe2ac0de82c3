package backlog

import (
	"time"

	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

// Table returns a heading, and a row for each site.
func Table(overview schemas.Overview) [][]string {
	rows := [][]string{{"SITE", "STATE", "PENDING", "FAILED", "COMPLETED", "LAG"}}
	for _, site := range overview.Sites {
		lag := "-"
		if site.Pending.Count > 0 {
			lag = terminal.Span(time.Duration(site.LagSeconds * float64(time.Second)))
		}
		rows = append(rows, []string{site.Site, state(site), cell(site.Pending), cell(site.Failed), cell(site.Completed), lag})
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
