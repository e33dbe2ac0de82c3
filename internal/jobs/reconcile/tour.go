package reconcile

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// stageDone is that of a parked location which needs no more.
const stageDone = "done"

// tour is one run through the locations of some pools.
type tour struct {
	Kind
	run        *jobs.Run
	spec       schemas.JobSpec
	pools      []string
	firstStage string
	// buckets are those that there were when it began.
	buckets map[string]bool
	// behind are the locations that this run or an earlier one has been through, and failed those that it has given up on.
	behind []string
	failed []string
}

func (t *tour) takesUp() bool { return t.spec.Kind != schemas.JobReconcile }

// concerns reports whether a copy is the job's to look at.
func (t *tour) concerns(c metadata.LocatedCopy) bool {
	// A blob that was copied out of a bucket which has gone since is in no other job's reach.
	orphan := t.spec.Prefix == "" && !t.takesUp() && !t.buckets[c.Bucket]
	return !c.Unused && (t.spec.Bucket == "" || orphan || c.Bucket == t.spec.Bucket && strings.HasPrefix(c.Key, t.spec.Prefix))
}

// locations returns the pools' members, and the others that hold their copies, but for those in maintenance.
func (t *tour) locations(ctx context.Context) (names []string, err error) {
	if err := t.Blobs.Refresh(ctx); err != nil {
		return nil, err
	}
	buckets, err := t.Metadata.Buckets(ctx)
	if err != nil {
		return nil, err
	}
	t.buckets = map[string]bool{}
	for _, bucket := range buckets {
		t.buckets[bucket.Name] = true
	}
	var resting []string
	for _, pool := range t.Blobs.Pools() {
		for _, l := range pool.Locations {
			switch {
			case !slices.Contains(t.pools, pool.Name), slices.Contains(names, l.Name), slices.Contains(resting, l.Name):
			case l.State == schemas.LocationMaintenance:
				resting = append(resting, l.Name)
			default:
				names = append(names, l.Name)
			}
		}
	}
	if len(resting) > 0 {
		t.run.Note("Locations in maintenance were not looked at: " + strings.Join(resting, ", ") + ".")
	}
	return names, nil
}

// each surveys the locations in turn. One that does not answer is parked where it stood, and fails the job once
// the others are done. A resumed job then has only that left to do.
func (t *tour) each(ctx context.Context, locations []string, walk func(context.Context, *survey, jobs.Cursor) error) error {
	parked := map[string]jobs.Cursor{}
	if text := t.run.Cursor.Parked; text != "" {
		if err := json.Unmarshal([]byte(text), &parked); err != nil {
			return fmt.Errorf("the job's checkpoint cannot be read: %w", err)
		}
	}
	park := func(cursor jobs.Cursor) {
		parked[cursor.Location] = jobs.Cursor{Stage: cursor.Stage, From: cursor.From, Listing: cursor.Listing}
	}
	// enter records the cursor of a location, or with no name that between two.
	enter := func(name string) (jobs.Cursor, error) {
		cursor, begun := parked[name]
		if !begun {
			cursor.Stage = t.firstStage
		}
		text, err := json.Marshal(parked)
		cursor.Location, cursor.Parked = name, string(text)
		t.run.Record(jobs.Step{Next: cursor})
		return cursor, err
	}
	if t.run.Cursor.Location != "" {
		park(t.run.Cursor)
	}
	var failures []string
	for _, name := range locations {
		if parked[name].Stage != stageDone {
			cursor, err := enter(name)
			if err == nil {
				err = t.survey(ctx, name, func(s *survey) error { return walk(ctx, s, cursor) })
			}
			if errors.Is(err, blobs.ErrUnavailable) && ctx.Err() == nil {
				park(t.run.Reached())
				t.failed, failures = append(t.failed, name), append(failures, err.Error())
				continue
			}
			if err != nil {
				return err
			}
		}
		parked[name], t.behind = jobs.Cursor{Stage: stageDone}, append(t.behind, name)
	}
	if _, err := enter(""); err != nil || len(failures) == 0 {
		return err
	}
	return fmt.Errorf("%s could not be gone through, so resume the job once that is mended: %s", strings.Join(t.failed, " and "), strings.Join(failures, "; "))
}

func (t *tour) survey(ctx context.Context, name string, walk func(*survey) error) error {
	if err := t.Blobs.Confirm(ctx, name); err != nil {
		if errors.Is(err, blobs.ErrFull) {
			return fmt.Errorf("%w: %w", blobs.ErrUnavailable, err)
		}
		return err
	}
	location, _ := t.Blobs.Location(name) // Confirm knows it
	return walk(&survey{tour: t, at: location})
}
