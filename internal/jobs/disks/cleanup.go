package disks

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// The stages of a cleanup on each location, in order.
const (
	stageSurplus = "surplus mirrors"
	stageUnknown = "unknown files"
	stageCleaned = "cleaned"
)

// markerGrace covers the time between the write of a location's marker blob, which has one byte, and its record.
const markerGrace = time.Minute

// Cleanup is the cleanup of the pools, and then that of their locations' mountpaths.
type Cleanup struct {
	Pools    jobs.Kind
	Metadata *metadata.Store
	Blobs    *blobs.Blobs
}

// Check implements jobs.Kind.
func (k Cleanup) Check(ctx context.Context, spec schemas.JobSpec) error {
	if spec.Unknown && spec.Bucket != "" {
		return jobs.Refusal("a file that the metadata does not know is in no bucket, so unknown goes with a pool, or with neither")
	}
	spec.Unknown = false
	return k.Pools.Check(ctx, spec)
}

// Run implements jobs.Kind.
func (k Cleanup) Run(ctx context.Context, run *jobs.Run) error {
	from := run.Cursor
	if !slices.Contains([]string{stageSurplus, stageUnknown, stageCleaned}, from.Stage) {
		if err := k.Pools.Run(ctx, run); err != nil || run.Spec.Automatic {
			return err
		}
		from = jobs.Cursor{}
	}
	pool := run.Spec.Pool
	if run.Spec.Bucket != "" {
		bucket, err := jobs.Bucket(ctx, k.Metadata, run.Spec.Bucket)
		if err != nil {
			return err
		}
		pool = bucket.Pool
	}
	for _, location := range k.locations(run.Spec) {
		disks, _ := k.Blobs.Disks(location)
		if location < from.Location || !k.concerns(pool, location) {
			continue
		}
		if !k.Blobs.Readable(location) {
			run.Note("The mountpaths of " + location + " were left alone, since it is down.")
			continue
		}
		cursor := jobs.Cursor{Location: location, Stage: stageSurplus}
		if location == from.Location {
			cursor = from
		}
		c := cleaning{Cleanup: k, run: run, disks: disks, location: location}
		if err := c.clean(ctx, cursor); ctx.Err() != nil || errors.Is(err, metadata.ErrUnavailable) {
			return cmp.Or(ctx.Err(), err)
		} else if err != nil {
			finding := schemas.Finding{Kind: schemas.FindingFailed, Location: location, Detail: "its mountpaths were not all cleaned: " + err.Error()}
			run.Record(jobs.Step{Next: c.at(stageCleaned), Findings: []schemas.Finding{finding}, Remaining: 1})
		}
	}
	return nil
}

// locations are sorted. The built-in one has no mountpaths, and may have unknown files too.
func (k Cleanup) locations(spec schemas.JobSpec) []string {
	names := k.Blobs.WithDisks()
	if spec.Unknown && !k.Metadata.IsForeign(placement.LocalLocation) {
		names = append(names, placement.LocalLocation)
		slices.Sort(names)
	}
	return names
}

// concerns leaves alone a location that is in maintenance.
func (k Cleanup) concerns(name, location string) bool {
	pool, err := k.Blobs.Pool(cmp.Or(name, location))
	return err == nil && slices.ContainsFunc(pool.Locations, func(l placement.Location) bool {
		return l.Name == location && l.State != schemas.LocationMaintenance
	})
}

// cleaning is a cleanup on one location.
type cleaning struct {
	Cleanup
	run      *jobs.Run
	disks    backend.Disks // nil without mountpaths
	location string
}

func (c cleaning) at(stage string) jobs.Cursor {
	return jobs.Cursor{Location: c.location, Stage: stage}
}

func (c cleaning) clean(ctx context.Context, cursor jobs.Cursor) error {
	if cursor.Stage == stageSurplus && c.disks == nil {
		cursor = c.at(stageUnknown)
	}
	if cursor.Stage == stageSurplus {
		err := survey(ctx, c.run, c.disks, cursor, c.at(stageUnknown), func(need backend.Need, step *jobs.Step) error { return c.trim(ctx, need, step) })
		if cursor = c.at(stageUnknown); err != nil {
			return err
		}
	}
	location, ok := c.Blobs.Location(c.location)
	if cursor.Stage != stageUnknown || !c.run.Spec.Unknown || !ok {
		return nil
	}
	if err := c.Blobs.Confirm(ctx, c.location); err != nil {
		return err
	}
	for page, err := range location.Store.Blobs(ctx, cursor.Listing) {
		var step jobs.Step
		for i := 0; err == nil && i < len(page); i++ {
			err, cursor.Listing = c.removeIfUnknown(ctx, page[i], &step), page[i].Resume
		}
		if step.Next = cursor; err != nil {
			return err
		}
		c.run.Record(step)
	}
	return nil
}

func (c cleaning) report(step *jobs.Step, finding schemas.Finding, kind schemas.FindingKind, detail string) {
	finding.Kind, finding.Detail = kind, detail
	if step.Findings = append(step.Findings, finding); kind == schemas.FindingDiffers || kind == schemas.FindingFailed {
		step.Remaining++
	}
}

func (c cleaning) removed(step *jobs.Step, amount schemas.Amount) {
	step.Removed.Add(amount)
	step.Carry(c.location, schemas.Traffic{Removed: amount})
}

func (c cleaning) trim(ctx context.Context, need backend.Need, step *jobs.Step) error {
	if need.Surplus == 0 {
		return nil
	}
	spec := c.run.Spec
	finding, located, err := describe(ctx, c.Metadata, c.location, need.Name)
	if err != nil || spec.Bucket != "" && (located.Bucket != spec.Bucket || !strings.HasPrefix(located.Key, spec.Prefix)) {
		return err
	}
	// A location that is a pool of its own has no dontCleanupTime to set, and the surplus needs none to be safe.
	options := backend.TendOptions{Trim: true, DryRun: spec.DryRun, MinAge: c.dontCleanupTime(0)}
	tended, err := c.disks.Tend(ctx, need.Name, options)
	if tended.Removed.Count > 0 {
		c.removed(step, tended.Removed)
	}
	switch {
	case errors.Is(err, backend.ErrNotFound):
	case err != nil:
		c.report(step, finding, schemas.FindingFailed, "a surplus mirror could not be removed: "+err.Error())
	case tended.Early:
		c.report(step, finding, schemas.FindingKept, "dontCleanupTime holds a surplus mirror")
	case tended.Differs:
		c.report(step, finding, schemas.FindingDiffers, "a surplus mirror differs from those that are to remain: run scrub")
	case spec.DryRun && tended.Removed.Count > 0:
		c.report(step, finding, schemas.FindingPlanned, "a surplus mirror would be removed")
	}
	return ctx.Err()
}

// removeIfUnknown is safe beside writes, since a name is known from before its bytes are written until after they are removed.
func (c cleaning) removeIfUnknown(ctx context.Context, stored backend.Stored, step *jobs.Step) error {
	if known, err := c.known(ctx, stored.Name); known || err != nil {
		return err
	}
	finding, wait := schemas.Finding{Location: c.location, Size: stored.Size}, c.dontCleanupTime(placement.NewConfig(c.location).DontCleanupTime)
	if stored.Size <= 1 {
		wait = max(wait, markerGrace)
	}
	mirrors, err := c.mirrors(ctx, stored.Name)
	switch {
	case errors.Is(err, backend.ErrNotFound):
		return nil
	case err != nil:
		return err
	case wait > 0 && slices.ContainsFunc(mirrors, func(m backend.Mirror) bool { return c.Metadata.Now().Sub(m.Modified) < wait }):
		c.report(step, finding, schemas.FindingKept, "dontCleanupTime holds the unknown blob "+stored.Name)
		return nil
	case c.run.Spec.DryRun:
		c.report(step, finding, schemas.FindingPlanned, "the unknown blob "+stored.Name+" would be removed")
	default:
		if err := c.Blobs.RemoveUnknown(ctx, c.location, stored.Name); err != nil {
			return err
		}
		c.report(step, finding, schemas.FindingUnknown, "the unknown blob "+stored.Name+" was removed")
	}
	for _, mirror := range mirrors {
		if !mirror.Disabled {
			c.removed(step, schemas.Amount{Count: 1, Bytes: mirror.Size})
		}
	}
	return nil
}

// mirrors takes the time of a file without mountpaths from its name, which was reserved shortly before it was written.
func (c cleaning) mirrors(ctx context.Context, name string) ([]backend.Mirror, error) {
	if c.disks != nil {
		return c.disks.Mirrors(ctx, name)
	}
	stamp, ours := metadata.ParseStamp(name)
	location, ok := c.Blobs.Location(c.location)
	if !ours || !ok {
		return nil, backend.ErrNotFound
	}
	stat, err := location.Store.Stat(ctx, name)
	return []backend.Mirror{{Size: stat.Size, Modified: stamp.Time()}}, err
}

// known asks under every location's name, since two may have, or have had, the same folders.
func (c cleaning) known(ctx context.Context, name string) (bool, error) {
	if known, err := c.Metadata.Knows(ctx, c.location, name); known || err != nil {
		return known, err
	}
	bound, err := c.Metadata.Identities(ctx)
	for location := range bound {
		if known, err := c.Metadata.Knows(ctx, location, name); known || err != nil {
			return known, err
		}
	}
	return false, err
}

// dontCleanupTime is the longest of the config's pools that have the location, if there are any.
func (c cleaning) dontCleanupTime(otherwise time.Duration) time.Duration {
	var waits []time.Duration
	for _, pool := range c.Blobs.Pools() {
		if pool.Name != c.location && pool.Has(c.location) {
			waits = append(waits, pool.DontCleanupTime)
		}
	}
	if len(waits) == 0 {
		return otherwise
	}
	return slices.Max(waits)
}
