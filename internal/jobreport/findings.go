package jobreport

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

// ListFindings writes a row for each finding, and then an empty line if there were any.
func ListFindings(out *terminal.Printer, job schemas.Job, pages iter.Seq2[schemas.FindingPage, error]) error {
	listed, which := false, "VERSION"
	if onPools(job) {
		which = "LOCATION"
	}
	for page, err := range pages {
		if err != nil {
			return err
		}
		var rows [][]string
		for _, finding := range page.Findings {
			if !listed {
				rows, listed = append(rows, []string{"FINDING", "SIZE", which, "OBJECT", "DETAIL"}), true
			}
			rows = append(rows, findingRow(job, finding))
		}
		if out.Table("", rows); out.Err() != nil {
			return out.Err()
		}
	}
	if listed {
		out.Lines("")
	}
	return nil
}

func findingRow(job schemas.Job, finding schemas.Finding) []string {
	kind, which, resent := string(finding.Kind), finding.VersionID, ", resent"
	if onPools(job) {
		which, resent = finding.Location, ", made again"
	}
	if job.Kind == schemas.JobScrub {
		resent = ", repaired"
	}
	if finding.Resent {
		kind += resent
	}
	object := "-"
	if finding.Key != "" {
		object = terminal.Object(finding.Bucket, finding.Key)
	}
	return []string{kind, terminal.Size(finding.Size), cmp.Or(which, "-"), object, cmp.Or(finding.Detail, "-")}
}

// tally words how many findings there are of each kind, such as "2 extra, 1 missing".
func tally(progress schemas.JobProgress) string {
	var counts []string
	for _, kind := range slices.Sorted(maps.Keys(progress.Found)) {
		word := string(kind)
		if kind == schemas.FindingDiffers {
			word = "differing"
		}
		if count := progress.Found[kind]; count > 0 {
			counts = append(counts, terminal.Number(count)+" "+word)
		}
	}
	return strings.Join(counts, ", ")
}

// Cuts returns a line for each kind of finding of which not all are listed.
func Cuts(job schemas.Job) (lines []string) {
	for _, kind := range slices.Sorted(maps.Keys(job.Progress.Found)) {
		if count := job.Progress.Found[kind]; count > schemas.MaxFindings {
			lines = append(lines, fmt.Sprintf("Only the first %s of %s %q findings are listed; a longer prefix shows others.",
				terminal.Number(schemas.MaxFindings), terminal.Number(count), kind))
		}
	}
	return lines
}
