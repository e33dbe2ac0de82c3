package restore

import (
	"cmp"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/metadata"
)

// local is what the source already has of a key, from before the disaster or from an earlier restore.
type local struct {
	// versions are newest first.
	versions []metadata.Standing
	ids      map[metadata.Stamp]bool
	bySiteID map[string]metadata.Stamp
}

func newLocal(versions []metadata.Standing) local {
	l := local{versions: versions, ids: map[metadata.Stamp]bool{}, bySiteID: map[string]metadata.Stamp{}}
	for _, v := range slices.Backward(versions) {
		if l.ids[v.ID] = true; v.Replica.SiteVersionID != "" {
			l.bySiteID[v.Replica.SiteVersionID] = v.ID
		}
	}
	return l
}

// unsent returns the source's current version, unless the site has it.
func (l local) unsent(arrivals []arrival) metadata.Stamp {
	if len(l.versions) == 0 {
		return ""
	}
	current := l.versions[0]
	if current.Replica.Landed || slices.ContainsFunc(arrivals, func(a arrival) bool { return a.Version == current.ID }) {
		return ""
	}
	return current.ID
}

// returning returns the arrival that is still to come if the source has gone back to a version that the site
// has, by removing what was above it. Without that, a restore would undo an undelete.
func (l local) returning(arrivals []arrival, now time.Time) []arrival {
	if len(l.versions) == 0 || !l.versions[0].Replica.OwesData || !l.versions[0].Replica.OwedAgain {
		return nil
	}
	for _, a := range slices.Backward(arrivals) {
		if a.Version == l.versions[0].ID {
			a.Arrived = now
			return []arrival{a}
		}
	}
	return nil
}

// find returns the id under which the source has one of the placed versions, or else the id that it is to get.
func (l local) find(versions []placed, i int) (id metadata.Stamp, has bool) {
	p := versions[i]
	switch {
	case l.ids[p.Version]:
		return p.Version, true
	case l.bySiteID[p.ID] != "":
		return l.bySiteID[p.ID], true
	case l.ids[p.id] || !p.DeleteMarker || p.ID != "":
		return p.id, l.ids[p.id]
	}
	// A marker that the site gave no id is known only by the versions around it.
	above, below := metadata.Stamp("g"), metadata.Stamp("")
	if i > 0 {
		above = cmp.Or(versions[i-1].Version, versions[i-1].id)
	}
	if i+1 < len(versions) {
		below = cmp.Or(versions[i+1].Version, versions[i+1].id)
	}
	if at := slices.IndexFunc(l.versions, func(v metadata.Standing) bool { return v.DeleteMarker && below < v.ID && v.ID < above }); at >= 0 {
		return l.versions[at].ID, true
	}
	return p.id, false
}
