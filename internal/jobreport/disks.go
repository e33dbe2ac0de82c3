package jobreport

import (
	"fmt"

	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

func mainCopies(amount schemas.Amount) string {
	noun := " main copies ("
	if amount.Count == 1 {
		noun = " main copy ("
	}
	return terminal.Number(amount.Count) + noun + terminal.Size(amount.Bytes) + ")"
}

// resilver answers: is every blob on its mountpaths?
func (s *summary) resilver() {
	progress := s.Progress
	mirrors := terminal.Count(progress.Moved.Count-progress.Done.Count, "mirror")
	switch {
	case s.DryRun:
		s.plan("restore "+mainCopies(progress.Done)+", and make "+mirrors, progress.Moved.Count)
	case !Clean(s.Job):
		s.sayf("The resilver of location %s is incomplete. It restored %s, made %s, and left %s.", s.Location, mainCopies(progress.Done), mirrors, terminal.Count(progress.Remaining, "problem"))
		s.again()
	case progress.Moved.Count == 0:
		s.sayf("Nothing needed copying on location %s.", s.Location)
	default:
		s.sayf("Resilvered location %s: restored %s, and made %s.", s.Location, mainCopies(progress.Done), mirrors)
	}
	if progress.Removed.Count > 0 {
		s.sayf("Took %s off what is being detached.", terminal.Count(progress.Removed.Count, "file"))
	}
}

// scrub answers: are the bytes still right?
func (s *summary) scrub() {
	progress := s.Progress
	switch found := tally(progress); {
	case found == "":
		s.sayf("Scrubbed %s: read every copy of %s, and found nothing wrong.", s.ground(), versions(progress.Done))
	case s.DryRun:
		s.sayf("Read every copy of %s in %s. Found: %s.", versions(progress.Done), s.ground(), found)
		repairs := s.found(schemas.FindingMissing) + s.found(schemas.FindingDiffers)
		s.plan("repair "+backlog.CopyCount(repairs), repairs)
	case Clean(s.Job):
		s.sayf("Scrubbed %s: read every copy of %s, and put right all that it found: %s.", s.ground(), versions(progress.Done), found)
	default:
		s.sayf("The scrub of %s leaves %s. Found: %s. Repaired %s.", s.ground(), terminal.Count(progress.Remaining, "problem"), found, backlog.Copies(progress.Moved))
	}
	if progress.Removed.Count > 0 {
		s.sayf("Dropped as damaged, where the pool has its factor without: %s.", backlog.Copies(progress.Removed))
	}
	s.lostAndFailed()
}

// Mountpaths returns a heading, and a row for each mountpath of some locations.
func Mountpaths(all []schemas.Disks) (rows [][]string) {
	for _, disks := range all {
		for _, m := range disks.Mountpaths {
			used := "-"
			if m.TotalBytes > 0 {
				used = terminal.Size(m.UsedBytes) + " of " + terminal.Size(m.TotalBytes)
			}
			rows = append(rows, []string{disks.Location, fmt.Sprint(disks.Mirror), m.Path, string(m.State), used})
		}
	}
	if len(rows) == 0 {
		return nil
	}
	return append([][]string{{"LOCATION", "MIRROR", "MOUNTPATH", "STATE", "DISK USED"}}, rows...)
}

// DiskTroubles returns what an operator has to do about a location's mountpaths.
func DiskTroubles(disks schemas.Disks, suggest backlog.Commands) (troubles []backlog.Trouble) {
	for _, m := range disks.Mountpaths {
		command := func(action string) string {
			return suggest.Line("mountpath " + action + " " + disks.Location + " " + terminal.Quote(m.Path))
		}
		trouble := backlog.Trouble{What: "Mountpath " + m.Path + " of location " + disks.Location + " is " + string(m.State), Cause: m.Error}
		switch {
		case m.State == schemas.MountpathMissing && len(disks.Mountpaths) > 1:
			trouble.Advice = []string{"It is taken back by itself once its disk is there.", "Put a blank disk in its place:  " + command("attach"), "Or do without it:  " + command("detach")}
			if m.SoleCopies {
				trouble.Advice[0] += " It may have the only copies of some blobs, so the other ways need --force."
			}
		case m.State == schemas.MountpathDisabled:
			trouble.Advice = []string{"Take it back:  " + command("enable"), "Or do without it:  " + command("detach")}
			if m.SoleCopies {
				trouble.Advice = append([]string{"It may have the only copies of some blobs, so keep it mounted until a resilver has ended well."}, trouble.Advice...)
			}
		default:
			continue
		}
		troubles = append(troubles, trouble)
	}
	if active := disks.Active(); active > 0 && active < disks.Mirror {
		troubles = append(troubles, backlog.Trouble{What: fmt.Sprintf("Location %s has %s for a mirror of %d, so its blobs have too few",
			disks.Location, terminal.Count(int64(active), "active mountpath"), disks.Mirror)})
	}
	if disks.Error == "" && disks.Active() > 0 && !disks.Settled && !disks.Resilvering {
		troubles = append(troubles, backlog.Trouble{
			What:   "The last resilver of location " + disks.Location + " was aborted, or left problems",
			Advice: []string{"Run it again:  " + suggest.Line("resilver "+disks.Location)},
		})
	}
	return troubles
}
