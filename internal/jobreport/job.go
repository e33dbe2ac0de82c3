// Package jobreport owns what a job means to an operator: following it, its progress, its findings,
// the answer that it gives, and what to type next.
package jobreport

import (
	"strconv"
	"time"

	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

// Clean reports whether a job has completed and leaves nothing for an operator.
func Clean(job schemas.Job) bool {
	return job.State == schemas.JobCompleted && job.Progress.Remaining == 0
}

// commandOf returns the arguments that start a job.
func commandOf(spec schemas.JobSpec) string {
	words := string(spec.Kind)
	add := func(given bool, word string) {
		if given {
			words += " " + word
		}
	}
	add(spec.Bucket != "", scope(spec))
	add(spec.Site != "", "--site "+terminal.Quote(spec.Site))
	add(spec.Pool != "", "--pool "+terminal.Quote(spec.Pool))
	add(spec.Location != "" && spec.Kind != schemas.JobResilver, "--location")
	add(spec.Location != "", terminal.Quote(spec.Location))
	add(spec.Concurrency != 0, "--concurrency "+strconv.Itoa(spec.Concurrency))
	add(spec.Latest, "--latest")
	add(spec.Sync, "--sync")
	add(spec.Excess, "--excess")
	add(spec.Force, "--force")
	add(spec.Unknown, "--unknown")
	add(!spec.At.IsZero(), "--at "+spec.At.UTC().Format(time.RFC3339Nano))
	add(spec.CurrentOnly, "--current-only")
	add(spec.Deep, "--deep")
	add(spec.IgnoreExtra, "--ignore-extra")
	add(spec.Repair, "--repair")
	add(spec.DryRun, "--dry-run")
	return words
}

func scope(spec schemas.JobSpec) string {
	if spec.Prefix == "" {
		return terminal.Quote("s3://" + spec.Bucket)
	}
	return terminal.Object(spec.Bucket, spec.Prefix)
}

// Label words what a job does, and marks one that no operator asked for.
func Label(spec schemas.JobSpec) string {
	if spec.Automatic {
		return commandOf(spec) + " (automatic)"
	}
	return commandOf(spec)
}

// Title names a job and what it does.
func Title(job schemas.Job) string { return "Job " + job.ID + ": " + Label(job.JobSpec) }

// Notable takes jobs newest first, and leaves out each automatic one that has ended and been run again since.
func Notable(jobs []schemas.Job) (notable []schemas.Job) {
	seen := map[schemas.JobSpec]bool{}
	for _, job := range jobs {
		spec := job.JobSpec
		if spec.Version = 0; !job.Automatic || !job.State.Ended() || !seen[spec] {
			notable = append(notable, job)
		}
		seen[spec] = true
	}
	return notable
}

// Table returns a heading, and a row for each job.
func Table(jobs []schemas.Job) [][]string {
	rows := [][]string{{"ID", "STARTED", "STATE", "JOB"}}
	for _, job := range jobs {
		rows = append(rows, []string{job.ID, terminal.Time(job.Created), stateOf(job), Label(job.JobSpec)})
	}
	return rows
}

// stateOf words a job's state, with how far it is or how it came out.
func stateOf(job schemas.Job) string {
	switch part, known := fraction(job.Progress); {
	case job.State == schemas.JobRunning && known:
		return "running, " + percent(part)
	case job.State == schemas.JobCompleted && !Clean(job):
		return "completed, " + terminal.Count(job.Progress.Remaining, "problem")
	}
	return string(job.State)
}

// Active returns rows for each job that has not ended: what it is, and its progress within room.
func Active(jobs []schemas.Job, room int) (rows [][]string) {
	for _, job := range jobs {
		if job.State.Ended() {
			continue
		}
		rows = append(rows, []string{job.ID, Label(job.JobSpec)})
		for _, line := range drawBar(job, room-len(job.ID)) {
			rows = append(rows, []string{"", line})
		}
	}
	return rows
}

// Details returns rows that describe a job.
func Details(job schemas.Job) [][]string {
	rows := [][]string{{"State", stateOf(job)}, {"Started", terminal.Time(job.Created)}}
	if !job.Ended.IsZero() {
		rows = append(rows, []string{"Ended", terminal.Time(job.Ended) + ", after " + terminal.Span(job.Ended.Sub(job.Created))})
	}
	if job.Owner != "" {
		rows = append(rows, []string{"Gateway", job.Owner})
	}
	return rows
}

func versions(amount schemas.Amount) string {
	return terminal.Count(amount.Count, "version") + " (" + terminal.Size(amount.Bytes) + ")"
}

func onPools(job schemas.Job) bool { return job.Site == "" }

// unit is what a job's progress counts.
func unit(job schemas.Job) string {
	switch {
	case job.Kind == schemas.JobReconcile:
		return "object"
	case job.Kind == schemas.JobResilver:
		return "restored blob"
	case onPools(job) && job.Kind != schemas.JobScrub:
		return "blob"
	}
	return "version"
}

// done words what a job has been through.
func done(job schemas.Job) string {
	return terminal.Count(job.Progress.Done.Count, unit(job)) + " (" + terminal.Size(job.Progress.Done.Bytes) + ")"
}
