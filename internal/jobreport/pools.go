package jobreport

import (
	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

// ground words what a job on pools is about.
func (s *summary) ground() string {
	switch {
	case s.Bucket != "":
		return scope(s.JobSpec)
	case s.Pool != "":
		return "pool " + s.Pool
	}
	return "the pools"
}

// heal answers: does every blob have its copies?
func (s *summary) heal() {
	switch moved := s.Progress.Moved; {
	case s.DryRun:
		s.plan("make "+backlog.Copies(moved), moved.Count)
	case !Clean(s.Job):
		s.sayf("Not all of %s could be healed. Made %s.", s.ground(), backlog.Copies(moved))
	case moved.Count == 0:
		s.sayf("Nothing needed healing in %s.", s.ground())
	default:
		s.sayf("Healed %s: made %s.", s.ground(), backlog.Copies(moved))
	}
	s.lostAndFailed()
}

// rebalance answers: is every copy where it belongs?
func (s *summary) rebalance() {
	moved, removed := s.Progress.Moved, s.Progress.Removed
	made, planned := "made "+backlog.Copies(moved), "make "+backlog.Copies(moved)
	if removed.Count > 0 {
		made, planned = made+", and removed "+backlog.Copies(removed), planned+", and remove "+backlog.Copies(removed)
	}
	switch {
	case s.DryRun:
		s.plan(planned, s.found(schemas.FindingPlanned))
	case !Clean(s.Job):
		s.sayf("The rebalance of %s is incomplete. It %s.", s.ground(), made)
	case moved.Count+removed.Count == 0:
		s.sayf("Nothing needed moving in %s.", s.ground())
	default:
		s.sayf("Rebalanced %s: %s.", s.ground(), made)
	}
	if count := s.found(schemas.FindingPlanned) - moved.Count - removed.Count; count > 0 {
		s.sayf("It would also update or drop %s.", terminal.Count(count, "imported version"))
	}
	if count := s.found(schemas.FindingUpdated); count > 0 {
		s.sayf("Took up %s that had changed on the backend.", terminal.Count(count, "imported object"))
	}
	if count := s.found(schemas.FindingDropped); count > 0 {
		s.sayf("Dropped %s that had gone from the backend.", terminal.Count(count, "imported version"))
	}
	s.lostAndFailed()
	if Clean(s.Job) && !s.DryRun && moved.Count > removed.Count {
		s.next("Remove the old copies", commandOf(schemas.JobSpec{Kind: schemas.JobCleanup, Bucket: s.Bucket, Prefix: s.Prefix, Pool: s.Pool}))
	}
}

// cleanup answers: how much room did I get back, and what stayed?
func (s *summary) cleanup() {
	removed := s.Progress.Removed
	switch {
	case s.DryRun:
		s.plan("remove "+backlog.Copies(removed), removed.Count)
	case removed.Count > 0:
		s.sayf("Cleaned up %s: removed %s, and reclaimed %s.", s.ground(), backlog.CopyCount(removed.Count), terminal.Size(removed.Bytes))
	case tally(s.Progress) != "":
		s.sayf("Nothing was removed from %s.", s.ground())
	case s.Excess:
		s.sayf("Nothing was removed: there is no surplus in %s. What a rebalance leaves behind is no surplus.", s.ground())
		s.nextJob("Remove misplaced copies", func(spec *schemas.JobSpec) { spec.Excess = false })
	default:
		s.sayf("Nothing was removed: no copy in %s is misplaced.", s.ground())
	}
	kept := "Kept"
	if s.DryRun {
		kept = "It would keep"
	}
	if count := s.found(schemas.FindingKept); count > 0 {
		s.sayf("%s %s until the pool's dontCleanupTime has passed.", kept, backlog.CopyCount(count))
	}
	if count := s.found(schemas.FindingDiffers); count > 0 {
		s.sayf("%s %s, where not all of a blob's copies are the same.", kept, backlog.CopyCount(count))
		if !s.Force && !s.Excess {
			s.nextJob("Remove those all the same", func(spec *schemas.JobSpec) { spec.Force = true })
		}
	}
	if count := s.found(schemas.FindingFailed); count > 0 {
		s.sayf("%s %s that could not be shown to be needless.", kept, backlog.CopyCount(count))
		s.again()
	}
}

// reconcile answers: do the backends hold what the metadata says, and what else do they hold?
func (s *summary) reconcile() {
	imported := s.Progress.Moved
	missing, differing := s.found(schemas.FindingMissing), s.found(schemas.FindingDiffers)
	objects := terminal.Count(imported.Count, "object") + " (" + terminal.Size(imported.Bytes) + ")"
	switch {
	case s.DryRun:
		s.plan("import "+objects, imported.Count+missing+differing)
	case imported.Count == 0 && tally(s.Progress) == "":
		s.sayf("Nothing needed reconciling: the locations of %s hold what the metadata says.", s.ground())
	case imported.Count == 0:
		s.sayf("Went through %s, and found nothing to import.", s.ground())
	default:
		s.sayf("Went through %s, and imported %s.", s.ground(), objects)
	}
	// Each finding of these kinds is left to an operator, so any more that remain are copies that were not mended.
	unmended := s.Progress.Remaining - s.found(schemas.FindingLost) - s.found(schemas.FindingUnknown) - s.found(schemas.FindingFailed)
	if mended := missing + differing - unmended; mended > 0 {
		s.sayf("Dropped and made again: %s that had gone missing or bad.", backlog.CopyCount(mended))
	}
	if unmended > 0 {
		s.sayf("Missing or different, and not put right: %s.", terminal.Count(unmended, "object"))
	}
	if count := s.found(schemas.FindingKept); count > 0 {
		s.sayf("Not imported, since the key was deleted here: %s.", terminal.Count(count, "object"))
	}
	if count := s.found(schemas.FindingUnknown); count > 0 {
		s.sayf("Found %s that the metadata does not know, and removed none.", terminal.Count(count, "blob"))
	}
	s.lostAndFailed()
}

func (s *summary) lostAndFailed() {
	if count := s.found(schemas.FindingLost); count > 0 {
		lost := terminal.Count(count, "blob") + " with no good copy"
		if s.Kind == schemas.JobReconcile || s.Kind == schemas.JobScrub {
			lost = backlog.CopyCount(count) + " with no good one elsewhere" // a blob is listed for each of its locations
		}
		s.sayf("LOST: %s. Write each object again, or delete it.", lost)
	}
	if count := s.found(schemas.FindingFailed); count > 0 {
		s.sayf("Left %s, listed with the cause.", terminal.Count(count, "failure"))
		s.again()
	}
}
