package jobreport

import (
	"fmt"
	"maps"
	"slices"

	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/schemas"
)

// mostLiveLocations keeps a bar and its lines within a window, beyond which they could not be erased.
const mostLiveLocations = 16

// traffic returns a heading and a row for each location that has had a part in a job, or nothing.
// A column that would have only zeros is left out.
func traffic(progress schemas.JobProgress) (rows [][]string) {
	var total schemas.Traffic
	for _, part := range progress.Locations {
		total.Add(part)
	}
	if total == (schemas.Traffic{}) {
		return nil
	}
	add := func(location, sent, received, removed string) {
		row := []string{location}
		if total.Sent.Count+total.Received.Count > 0 {
			row = append(row, sent, received)
		}
		if total.Removed.Count > 0 {
			row = append(row, removed)
		}
		rows = append(rows, row)
	}
	add("LOCATION", "SENT", "RECEIVED", "REMOVED")
	for _, location := range slices.Sorted(maps.Keys(progress.Locations)) {
		part := progress.Locations[location]
		add(location, backlog.Cell(part.Sent), backlog.Cell(part.Received), backlog.Cell(part.Removed))
	}
	return rows
}

// liveTraffic is traffic as lines to go under a bar. Its columns keep still while the figures grow.
func liveTraffic(progress schemas.JobProgress) (lines []string) {
	const figureWidth = 21
	rows, nameWidth := traffic(progress), 0
	for _, row := range rows {
		nameWidth = max(nameWidth, len(row[0]))
	}
	for i, row := range rows {
		if i > mostLiveLocations {
			return append(lines, fmt.Sprintf("  and %d more", len(rows)-i))
		}
		line := fmt.Sprintf("  %-*s", nameWidth, row[0])
		for _, cell := range row[1 : len(row)-1] {
			line += fmt.Sprintf("  %-*s", figureWidth, cell)
		}
		lines = append(lines, line+"  "+row[len(row)-1])
	}
	return lines
}
