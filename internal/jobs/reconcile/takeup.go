package reconcile

import (
	"context"
	"errors"
	"slices"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// inPools reports whether a blob is in the job's pools. A location can serve others too.
func (t *tour) inPools(blob metadata.Blob) bool { return slices.Contains(t.pools, blob.Pool) }

// superseded reports whether an import's key has moved on, or gone with its bucket.
func superseded(err error) bool {
	return errors.Is(err, metadata.ErrSuperseded) || errors.Is(err, metadata.ErrNoBucket)
}

// update makes a changed object its key's new version. It reports false if the import is not the current one.
func (v *visit) update(ctx context.Context, blob metadata.Blob, c metadata.Copy, object described) (done bool, err error) {
	if v.spec.DryRun {
		holders, err := v.Metadata.Holders(ctx, blob)
		if done = len(holders) > 0 && holders[0].Latest; done {
			v.tell(schemas.FindingUpdated, "the imported object has changed, and would become the key's new version").Size = object.Size
		}
		return done, err
	}
	i, err := v.importOf(blob.Pool, object)
	if err != nil {
		return false, err
	}
	uptake, err := v.Metadata.Reimport(ctx, blob, c, i)
	if superseded(err) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	detail := "the imported object has changed, and is now the key's current version"
	for _, removed := range uptake.Removed {
		detail += "; the former version " + removed.PublicID() + " had no other copy, and is removed"
	}
	v.tell(schemas.FindingUpdated, detail).Size = object.Size
	v.orphaned(uptake)
	return true, nil
}

// drop removes the versions whose object is gone. It reports false if the key has none.
func (v *visit) drop(ctx context.Context, d damage) (done bool, err error) {
	var uptake metadata.Uptake
	detail := "the imported object is gone from its backend, so the version is removed"
	if v.spec.DryRun {
		detail = "the imported object is gone from its backend, so the version would be removed"
		uptake.Removed, err = v.Metadata.Holders(ctx, d.blob)
	} else {
		uptake, err = v.Metadata.DropImport(ctx, d.blob, d.copy)
	}
	if superseded(err) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	for _, removed := range uptake.Removed {
		v.tell(schemas.FindingDropped, detail).VersionID = removed.PublicID()
	}
	v.orphaned(uptake)
	return len(uptake.Removed) > 0, nil
}

func (v *visit) orphaned(uptake metadata.Uptake) {
	if uptake.Orphaned {
		v.leave(schemas.FindingLost, "keys that were copied from it shared its former bytes, which have no other copy: write them again, or delete them")
	}
}
