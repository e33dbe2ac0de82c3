package backlog

import (
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

// RecoveryPoints returns rows that say, for each site, which writes it is known to have.
func RecoveryPoints(overview schemas.Overview, suggest Commands) (rows [][]string) {
	for _, site := range overview.Sites {
		point := site.RecoveryPoint
		if point == nil {
			rows = append(rows, []string{site.Site, "none: no bucket's rule names this site"})
			continue
		}
		rows = append(rows, []string{site.Site, terminal.Time(point.Time) + " (" + age(point.AgeSeconds) + ")" + heldBack(site)})
		if point.OnlySince.IsZero() {
			continue
		}
		rows = append(rows,
			[]string{"", "It covers only writes since the rule (" + terminal.Time(point.OnlySince) + ")."},
			[]string{"", "Older objects may be missing there until you run:"})
		for _, bucket := range point.Unfilled {
			rows = append(rows, []string{"", "  " + suggest.Line("backfill s3://"+bucket+" --site "+site.Site)})
		}
	}
	return rows
}

func age(seconds float64) string {
	if seconds < 1 {
		return "now"
	}
	return terminal.Seconds(seconds) + " ago"
}

// heldBack names what keeps a recovery point from ever catching up by itself.
func heldBack(site schemas.SiteStatus) string {
	switch {
	case site.Failed.Count > 0 && site.Held.Count > 0:
		return ", behind what is FAILED and HELD"
	case site.Failed.Count > 0:
		return ", behind what is FAILED"
	case site.Held.Count > 0:
		return ", behind what is HELD"
	}
	return ""
}

// Limits returns a row for each site's bandwidth limit and delete guard.
func Limits(overview schemas.Overview) (rows [][]string) {
	for _, site := range overview.Sites {
		if site.BandwidthLimit > 0 {
			rows = append(rows, []string{site.Site, "bandwidth", terminal.Bandwidth(site.BandwidthLimit)})
		}
		if guard := site.DeleteGuard; guard != nil {
			rows = append(rows, []string{site.Site, "delete guard", terminal.Count(guard.Limit, "delete") + " in " + terminal.Seconds(guard.WindowSeconds)})
		}
	}
	return rows
}
