package jobreport

import (
	"context"
	"fmt"
	"time"

	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// The time between looks grows, so that a short job returns at once and a long one costs little.
	firstInterval, longestInterval = 10 * time.Millisecond, 250 * time.Millisecond
	// patience outlasts a gateway's drain and restart.
	patience = 5 * time.Minute
)

// Follow shows a job's progress on notes, and returns the job once it has ended. look returns its
// present state. Errors from look are ridden out for a while, unless they are refusals.
func Follow(ctx context.Context, job schemas.Job, notes *terminal.Printer, look func(context.Context) (schemas.Job, error)) (schemas.Job, error) {
	defer notes.EndProgress()
	progress := newMeter(notes)
	var lostAt time.Time
	for interval := firstInterval; !job.State.Ended(); interval = min(interval*3/2, longestInterval) {
		if lostAt.IsZero() {
			progress.show(job)
		}
		if err := periodic.Sleep(ctx, interval); err != nil {
			return job, err
		}
		latest, err := look(ctx)
		switch class := schemas.ClassOf(err); {
		case ctx.Err() != nil:
			return job, ctx.Err()
		case err == nil:
			if !lostAt.IsZero() {
				notes.Lines("The server is back.")
			}
			job, lostAt = latest, time.Time{}
		case class == schemas.Refused || class == schemas.Missing:
			return job, err
		case lostAt.IsZero():
			lostAt = time.Now()
			notes.Linef("The server stopped answering; waiting up to %.0f minutes for it to come back.", patience.Minutes())
		case time.Since(lostAt) >= patience:
			// Only the text is kept: whatever the latest try met, this is an outage and no wrong usage.
			return job, fmt.Errorf("the server has not come back: %s", err.Error())
		}
	}
	return job, nil
}
