package placement

import (
	"cmp"
	"slices"

	"github.com/afterbeat/afterbeat/schemas"
)

// Surplus returns the copies of a blob to remove, least valuable first, so that the factor remains, in as many zones.
//
// A copy that is lost or in maintenance is neither counted nor chosen, and no active one goes for the sake
// of one that is draining. In an hrw pool a healthy owner's stays. So do those in leftBehind, which a
// rebalance has made misplaced, and since they are to go later, none goes for their sake either.
func (p Pool) Surplus(b Blob, leftBehind []string) (surplus []string) {
	hashed, owners := p.Placement == schemas.PlacementHRW, p.Owners(b)
	copies := where(p.Locations, func(l Location) bool {
		awaitsCleanup := hashed && slices.Contains(leftBehind, l.Name) && !slices.Contains(owners, l.Name)
		return b.on(l) && !l.Lost && l.State != schemas.LocationMaintenance && !awaitsCleanup
	})
	slices.SortStableFunc(copies, func(x, y Location) int { return cmp.Or(cmp.Compare(value(x), value(y)), cmp.Compare(y.Used, x.Used)) })
	left := copies
	for _, l := range copies {
		if !p.spares(left, l) || l.Active() && !p.spares(where(left, Location.Active), l) ||
			hashed && !l.Open && slices.Contains(owners, l.Name) || slices.Contains(b.Imported, l.Name) {
			continue
		}
		surplus, left = append(surplus, l.Name), except(left, l.Name)
	}
	return surplus
}

// spares reports whether some copies have the factor, and their spread, without one of them.
func (p Pool) spares(copies []Location, l Location) bool {
	return len(copies) > p.Factor && p.width(except(copies, l.Name)) == p.width(copies)
}

// value is what a copy on a location is worth keeping.
func value(l Location) float64 {
	switch {
	case l.draining():
		return 0
	case l.Open:
		return 1
	default:
		return 2 + (1 - l.Utilisation())
	}
}
