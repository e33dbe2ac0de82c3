package backlog

import (
	"time"

	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

// Commands words the commands that a user is told to type.
type Commands struct {
	Program string
	// Flags lead to the server. It is empty, or starts with a space.
	Flags string
}

// Line returns a whole command line.
func (c Commands) Line(arguments string) string { return c.Program + " " + arguments + c.Flags }

// Trouble is something that holds replication up.
type Trouble struct {
	// What stays the same for as long as the trouble does. Cause may change, and may be empty.
	What, Cause string
	// Advice is the way out, a line each.
	Advice []string
}

// Lines returns the trouble as it is shown.
func (t Trouble) Lines() []string {
	lines := []string{t.What + "."}
	if t.Cause != "" {
		lines[0] = t.What + ": " + t.Cause
	}
	for _, advice := range t.Advice {
		lines = append(lines, "  "+advice)
	}
	return lines
}

// Obstacles returns why a site does not take what it is owed.
func Obstacles(site schemas.SiteStatus, suggest Commands) []Trouble {
	var troubles []Trouble
	add := func(state, cause string, advice ...string) {
		troubles = append(troubles, Trouble{What: "Site " + site.Site + " is " + state, Cause: cause, Advice: advice})
	}
	if site.Health == schemas.HealthUnconfigured {
		add("no longer configured", "",
			"What it is owed waits for it. Put it back in the config file, and restart the server.",
			"Or remove the rules that name it, and give that up:  "+suggest.Line("abandon "+site.Site))
		return troubles
	}
	if site.Paused {
		add("paused"+Until(site.ResumeAt), "", "Resume it now:  "+suggest.Line("resume "+site.Site))
	}
	switch site.Health {
	case schemas.HealthDown:
		add("down", site.Error, "Its replicas stay PENDING, and are sent when it is back.")
	case schemas.HealthRefusing:
		add("refusing", site.Error, "Check its bucket and credentials:  "+suggest.Program+" config check --probe")
	default:
	}
	return troubles
}

// Until words the end of a pause after a space, or is empty if it has none.
func Until(resumeAt time.Time) string {
	if resumeAt.IsZero() {
		return ""
	}
	return " until " + terminal.Time(resumeAt)
}

// Alerts returns each pool's lost blobs and each site's held deletes, which wait for a decision.
func Alerts(overview schemas.Overview, suggest Commands) []Trouble {
	alerts := poolAlerts(overview, suggest)
	for _, site := range overview.Sites {
		if site.Held.Count == 0 {
			continue
		}
		why := "Until you decide, the site gets no deletes; writes of other keys go on."
		alerts = append(alerts, Trouble{
			What: "ALERT: " + terminal.Count(site.Held.Count, "delete") + " HELD by the delete guard of site " + site.Site,
			Advice: append([]string{why, "See which:         " + suggest.Line("held list --site "+site.Site)},
				Decisions(" --site "+site.Site, suggest)...),
		})
	}
	return alerts
}

// Decisions returns the two ways out for held deletes. selection starts with a space.
func Decisions(selection string, suggest Commands) []string {
	return []string{
		"Send the deletes:  " + suggest.Line("held release"+selection),
		"Keep the objects:  " + suggest.Line("held discard"+selection),
	}
}

// Troubles returns all that needs an operator's eye, besides the Alerts.
func Troubles(overview schemas.Overview, suggest Commands) []Trouble {
	var troubles []Trouble
	for _, site := range overview.Sites {
		troubles = append(troubles, Obstacles(site, suggest)...)
		if site.Failed.Count > 0 {
			troubles = append(troubles, Trouble{
				What: Replicas(site.Failed) + " FAILED at site " + site.Site,
				Advice: []string{
					"See why:  " + suggest.Line("failed list --site "+site.Site),
					"Replay:   " + suggest.Line("failed retry --site "+site.Site),
				},
			})
		}
	}
	troubles = append(troubles, poolTroubles(overview, suggest)...)
	if overview.Parked > 0 {
		troubles = append(troubles, Trouble{
			What:   "Kafka rejected " + Messages(overview.Parked) + " as too large, now parked",
			Advice: []string{"Raise the topics' max.message.bytes, and restart the server to replay what is parked."},
		})
	}
	return troubles
}
