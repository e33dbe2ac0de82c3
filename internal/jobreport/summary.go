package jobreport

import (
	"fmt"

	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

// summary gathers what a job has shown, and the commands that follow from it.
type summary struct {
	schemas.Job
	suggest backlog.Commands
	lines   []string
	steps   [][]string
}

func (s *summary) sayf(format string, args ...any) {
	s.lines = append(s.lines, fmt.Sprintf(format, args...))
}

func (s *summary) next(purpose, arguments string) {
	s.steps = append(s.steps, []string{purpose + ":", s.suggest.Line(arguments)})
}

// nextJob suggests this job again, changed.
func (s *summary) nextJob(purpose string, change func(*schemas.JobSpec)) {
	spec := s.JobSpec
	change(&spec)
	s.next(purpose, commandOf(spec))
}

func (s *summary) found(kind schemas.FindingKind) int64 { return s.Progress.Found[kind] }

// Summarize writes where a job stands, and what to type next.
func Summarize(out *terminal.Printer, job schemas.Job, suggest backlog.Commands) {
	s := &summary{Job: job, suggest: suggest}
	switch job.State {
	case schemas.JobCompleted:
		s.completed()
	case schemas.JobFailed:
		s.sayf("Job %s failed after %s: %s", job.ID, done(job), job.Error)
		s.foundSoFar()
		s.next("Once the cause is mended", "job resume "+job.ID)
	case schemas.JobAborted:
		s.sayf("Job %s was aborted after %s. What it has done stays done.", job.ID, done(job))
		s.foundSoFar()
		s.next("Go on from there", "job resume "+job.ID)
	default:
		s.sayf("Progress: %s", progressLine(job))
		s.foundSoFar()
		s.steps = Controls(job, suggest)
	}
	if job.Progress.Note != "" {
		s.sayf("Note: %s", job.Progress.Note)
	}
	s.write(out)
	out.Table("  ", s.steps)
}

// Outcome writes what a completed job has done, for a caller that has its own word on what follows.
func Outcome(out *terminal.Printer, job schemas.Job) {
	s := &summary{Job: job}
	s.completed()
	s.write(out)
}

func (s *summary) write(out *terminal.Printer) {
	if rows := traffic(s.Progress); len(rows) > 0 {
		out.Table("", rows)
		out.Lines("")
	}
	out.Lines(s.lines...)
	out.Lines(Cuts(s.Job)...)
}

// Controls returns rows with the commands for a job that goes on unwatched.
func Controls(job schemas.Job, suggest backlog.Commands) [][]string {
	return [][]string{
		{"Follow it:", suggest.Line("job show " + job.ID + " --follow")},
		{"Abort it:", suggest.Line("job abort " + job.ID)},
	}
}

func (s *summary) foundSoFar() {
	if found := tally(s.Progress); found != "" {
		s.sayf("Found so far: %s.", found)
	}
}

func (s *summary) completed() {
	switch s.Kind {
	case schemas.JobBackfill:
		s.backfill()
	case schemas.JobVerify:
		s.verify()
	case schemas.JobRestore:
		s.restore()
	case schemas.JobHeal:
		s.heal()
	case schemas.JobRebalance:
		s.rebalance()
	case schemas.JobCleanup:
		s.cleanup()
	case schemas.JobReconcile:
		s.reconcile()
	case schemas.JobResilver:
		s.resilver()
	case schemas.JobScrub:
		s.scrub()
	default:
		s.sayf("Job %s has been through %s, and leaves %s.", s.ID, done(s.Job), terminal.Count(s.Progress.Remaining, "problem"))
	}
}

// dryRun words a plan. verb is what the job would do.
func (s *summary) dryRun(verb string) {
	s.plan(verb+" "+versions(s.Progress.Moved), s.Progress.Moved.Count)
}

// plan words what a job would do, which comes to so many changes.
func (s *summary) plan(what string, changes int64) {
	s.sayf("Dry run: nothing was changed. It would %s.", what)
	if changes > 0 {
		s.nextJob("Do it", func(spec *schemas.JobSpec) { spec.DryRun = false })
	}
}

// check suggests comparing the site with what this job covered.
func (s *summary) check() {
	s.next("Check the site itself", commandOf(schemas.JobSpec{
		Kind: schemas.JobVerify, Bucket: s.Bucket, Prefix: s.Prefix, Site: s.Site, CurrentOnly: s.CurrentOnly,
	}))
}

func (s *summary) again() { s.nextJob("Once the cause is mended", func(*schemas.JobSpec) {}) }
