package restore

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/internal/replicas"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// commitVersions is how many versions of a key commit together. Small bodies wait in memory until then.
	commitVersions = 16
	// maxSkew is how far an id may lie after the version's arrival. One beyond that is not ours, and would
	// drag this installation's clock along with it.
	maxSkew = 24 * time.Hour
)

// keyRestore is the restore of one key.
type keyRestore struct {
	*restoration
	visit *jobs.Visit
	key   string
	step  jobs.Step
}

func (r *restoration) visit(ctx context.Context, visit *jobs.Visit, history backend.History) (jobs.Step, error) {
	k := &keyRestore{restoration: r, visit: visit, key: history.Key, step: jobs.Step{Next: jobs.Cursor{Listing: history.Resume}, Done: amountOf(history)}}
	err := k.restore(ctx, history.Versions)
	return k.step, err
}

func (k *keyRestore) report(kind schemas.FindingKind, p placed, detail string) {
	k.step.Findings = append(k.step.Findings, schemas.Finding{Kind: kind, Bucket: k.spec.Bucket, Key: k.key, VersionID: string(p.id), Size: p.Size, Detail: detail})
	if kind == schemas.FindingFailed {
		k.step.Remaining++
	}
}

// aboutVersion reports whether an error is the site's answer about one version, so that the job can go on.
func aboutVersion(err error) bool {
	class := schemas.ClassOf(err)
	return class == schemas.Refused || class == schemas.Missing
}

func (k *keyRestore) restore(ctx context.Context, listed []backend.Listed) error {
	if k.key == "" {
		return nil // the folder that some consoles make for BUCKET/
	}
	if err := gateway.ValidateKey(k.key); err != nil {
		k.report(schemas.FindingFailed, placed{}, err.Error())
		return nil
	}
	arrivals, err := k.identify(ctx, listed)
	if aboutVersion(err) {
		// Without its id, the order of the others is not known either.
		k.report(schemas.FindingFailed, placed{}, "the key is left out, since one of its versions cannot be read: "+err.Error())
		return nil
	}
	if err != nil {
		return err
	}
	standings, err := k.Metadata.KeyStandings(ctx, k.spec.Bucket, k.key, k.spec.Site)
	if err != nil {
		return err
	}
	local := newLocal(standings)
	now := k.Metadata.Now().Add(-time.Millisecond)
	versions := place(append(arrivals, local.returning(arrivals, now)...), moment{at: k.spec.At, now: now, kept: local.unsent(arrivals)})
	if len(versions) == 0 {
		if !k.spec.At.IsZero() && len(arrivals) > 0 && arrivals[0].ID == "" {
			k.run.Note("The site keeps no versions of some keys that were written after that time. If they existed before it, what they were is lost.")
		}
		return nil
	}
	k.anyInTime.Store(true)
	current, has := local.find(versions, 0)
	if len(standings) > 0 && standings[0].ID > current {
		k.report(schemas.FindingNewer, versions[0], "the source's newer version "+standings[0].PublicID()+" stays current")
	}
	var lacking []placed
	for i, version := range versions {
		if _, has := local.find(versions, i); !has {
			lacking = append(lacking, version)
		}
	}
	// Newest first, so that a reader never takes an older version for the current one.
	for batch := range slices.Chunk(lacking, commitVersions) {
		if ok, err := k.commit(ctx, batch, !has && batch[0].id == current); !ok {
			return err
		}
	}
	return nil
}

// identify reads the marks of the site's versions, and returns them oldest first.
func (k *keyRestore) identify(ctx context.Context, listed []backend.Listed) (arrivals []arrival, err error) {
	for _, version := range slices.Backward(listed) {
		a := arrival{Listed: version}
		if !k.spec.At.IsZero() && version.DeleteMarker && version.ID == "" && len(arrivals) > 0 && version.Arrived.Equal(arrivals[len(arrivals)-1].Arrived) {
			// To take it for as old as the write would make every delete final.
			k.run.Note("The site does not record when keys were deleted, so those that were deleted before that time are back too.")
			continue
		}
		if version.DeleteMarker && a.Arrived.Nanosecond() == 0 {
			a.Arrived = a.Arrived.Add(time.Second - time.Millisecond) // a site that gives whole seconds has rounded down
		}
		if !version.DeleteMarker {
			description, err := k.reader.Describe(ctx, k.key, version.ID)
			if schemas.ClassOf(err) == schemas.Missing {
				// It may have expired since the listing. If it is still listed, the site has lost it.
				history, listErr := k.reader.History(ctx, k.key)
				if listErr == nil && !slices.ContainsFunc(history.Versions, func(v backend.Listed) bool { return v.ID == version.ID && !v.DeleteMarker }) {
					continue
				}
			}
			if err != nil {
				return nil, err
			}
			a.Size, a.digest, a.attributes = description.Size, description.MD5, replicas.Unmarked(description.Attributes)
			if a.Marks = replicas.MarksOf(description.Attributes, a.Size); a.Version.Time().After(a.Arrived.Add(maxSkew)) {
				a.Version = ""
			}
		}
		arrivals = append(arrivals, a)
	}
	return arrivals, nil
}

// commit fetches versions and adds them together. It reports whether the key's older versions may follow.
func (k *keyRestore) commit(ctx context.Context, batch []placed, beginsWithCurrent bool) (bool, error) {
	var fetched []metadata.Restored
	var added []metadata.Stamp
	defer func() {
		for _, version := range fetched {
			k.unstage(ctx, version, slices.Contains(added, version.ID))
		}
	}()
	for i, p := range batch {
		if k.spec.DryRun {
			k.moved(p)
			continue
		}
		version, err := k.fetch(ctx, p)
		switch {
		case err == nil:
			fetched = append(fetched, version)
		case !aboutVersion(err):
			return false, err
		case i == 0 && beginsWithCurrent:
			k.report(schemas.FindingFailed, p, "the key is left out, since an older version would pass for the current one: "+err.Error())
			return false, nil
		default:
			k.report(schemas.FindingFailed, p, err.Error())
		}
	}
	if len(fetched) == 0 {
		return true, nil
	}
	committed, err := k.Metadata.Restore(ctx, k.spec.Bucket, k.key, k.site.Destination(), fetched)
	if errors.Is(err, metadata.ErrNoBucket) {
		err = errors.New("the bucket has been deleted")
	}
	if err != nil {
		return false, err
	}
	added = committed
	for _, p := range batch {
		if slices.Contains(added, p.id) {
			k.moved(p)
		}
	}
	return true, nil
}

func (k *keyRestore) moved(p placed) {
	k.step.Moved.Add(schemas.Amount{Count: 1, Bytes: p.Size})
	switch {
	case k.spec.DryRun && p.DeleteMarker:
		k.report(schemas.FindingPlanned, p, "a delete marker")
	case k.spec.DryRun:
		k.report(schemas.FindingPlanned, p, "")
	case p.renumbered():
		k.report(schemas.FindingRenumbered, p, "it had the id "+string(p.Version)+", and an older version arrived after it")
	}
}
