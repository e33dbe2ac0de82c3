package jobreport

import (
	"time"

	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

// backfill answers: has everything been sent?
func (s *summary) backfill() {
	progress := s.Progress
	switch {
	case s.DryRun:
		s.dryRun("send")
	case progress.Remaining > 0:
		s.sayf("The backfill of %s is incomplete: %s did not reach site %s.", scope(s.JobSpec), terminal.Count(progress.Remaining, "version"), s.Site)
		s.again()
	case progress.Done.Count == 0:
		s.sayf("Nothing was sent: %s has no version for site %s.", scope(s.JobSpec), s.Site)
	case progress.Moved.Count == 0:
		s.sayf("Nothing needed sending: site %s already had what the rules match in %s.", s.Site, scope(s.JobSpec))
		s.check()
	default:
		s.sayf("Backfilled %s: sent %s to site %s.", scope(s.JobSpec), versions(progress.Moved), s.Site)
		s.check()
	}
}

// verify answers: is everything over there?
func (s *summary) verify() {
	progress, found := s.Progress, tally(s.Progress)
	switch {
	case progress.Remaining > 0 && progress.Remaining == s.found(schemas.FindingFailed) && !s.Repair:
		s.sayf("Site %s could not be fully checked against %s: %s.", s.Site, scope(s.JobSpec), found)
	case progress.Remaining > 0 && s.Repair && !s.DryRun:
		s.sayf("Site %s still does NOT match %s: the repair leaves %s.", s.Site, scope(s.JobSpec), terminal.Count(progress.Remaining, "problem"))
		s.sayf("Found: %s.", found)
	case progress.Remaining > 0:
		s.sayf("Site %s does NOT match %s: %s.", s.Site, scope(s.JobSpec), found)
	case found != "":
		s.sayf("Site %s is repaired, and now matches %s. Found: %s.", s.Site, scope(s.JobSpec), found)
	case progress.Done.Count == 0:
		s.sayf("Nothing was compared: %s has no version for site %s.", scope(s.JobSpec), s.Site)
		return
	default:
		s.sayf("Site %s matches %s.", s.Site, scope(s.JobSpec))
	}
	if s.Deep {
		s.sayf("Compared %s, reading and hashing their bytes.", versions(progress.Done))
	} else {
		s.sayf("Compared %s, without reading their bytes.", versions(progress.Done))
	}

	switch {
	case s.Repair && s.DryRun:
		s.dryRun("resend")
	case s.Repair && progress.Moved.Count > 0:
		s.sayf("Resent %s.", versions(progress.Moved))
	case !s.Repair && s.found(schemas.FindingMissing)+s.found(schemas.FindingDiffers) > 0:
		s.nextJob("Send them again", func(spec *schemas.JobSpec) { spec.Repair, spec.DryRun = true, false })
	case !s.Deep && Clean(s.Job):
		s.nextJob("Check the bytes too", func(spec *schemas.JobSpec) { spec.Deep = true })
	}
	if s.found(schemas.FindingExtra) > 0 {
		s.sayf("Extra objects are only at the site, and a repair never deletes there.")
		s.nextJob("Leave extras out", func(spec *schemas.JobSpec) { spec.IgnoreExtra = true })
	}
	if s.found(schemas.FindingFailed) > 0 {
		s.again()
	}
}

// restore answers: did I get it back?
func (s *summary) restore() {
	progress, what := s.Progress, scope(s.JobSpec)
	if !s.At.IsZero() {
		what += " as of " + s.At.UTC().Format(time.RFC3339Nano)
	}
	switch {
	case progress.Done.Count == 0 && progress.Remaining == 0:
		s.sayf("Nothing to restore: site %s has nothing for %s.", s.Site, what)
	case s.DryRun:
		s.dryRun("restore")
	case progress.Remaining > 0:
		s.sayf("The restore of %s is incomplete: %s.", what, tally(progress))
		s.sayf("Restored %s from site %s.", versions(progress.Moved), s.Site)
	case progress.Moved.Count == 0:
		s.sayf("Nothing needed restoring: all that site %s has for %s is here.", s.Site, what)
	default:
		s.sayf("Restored %s: %s from site %s.", what, versions(progress.Moved), s.Site)
	}
	if count := s.found(schemas.FindingNewer); count > 0 {
		s.sayf("For %s, a newer version was here, and stays current.", terminal.Count(count, "key"))
	}
	if count := s.found(schemas.FindingRenumbered); count > 0 {
		s.sayf("%s got another id, to keep the site's order.", terminal.Count(count, "version"))
	}
	if s.found(schemas.FindingFailed) > 0 {
		s.again()
	} else if !s.DryRun && progress.Moved.Count > 0 {
		s.steps = append(s.steps, []string{"See what is back:", "aws s3 ls --recursive " + scope(s.JobSpec)})
	}
}
