package compare

import (
	"slices"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// expected returns the versions of a key that the site should have or is owed, newest first. The first is
// what it should show. wanted says whether the rules match a version that was never sent.
func expected(source []metadata.Standing, wanted func(metadata.Version) bool) (versions []metadata.Standing) {
	// An object that was given no id is overwritten by the key's next write.
	last := slices.IndexFunc(source, func(v metadata.Standing) bool { return v.Replica.Landed && !v.DeleteMarker })
	overwrites := last >= 0 && source[last].Replica.SiteVersionID == ""
	overwritten := false
	for _, v := range source {
		r := v.Replica
		idless := r.Landed && r.SiteVersionID == ""
		keep := true
		switch {
		case r.Status == schemas.Pending, r.Status == schemas.Failed:
		case r.Status == schemas.Superseded, r.Status == schemas.Held, r.Status == schemas.Discarded && v.DeleteMarker:
			keep = false
		case len(versions) > 0 && r.SiteVersionID == "" && (overwrites || idless && overwritten):
			keep = false
		case r.Status != schemas.Completed:
			keep = wanted(v.Version)
		}
		if overwritten = overwritten || idless; keep {
			versions = append(versions, v)
		}
	}
	return versions
}
