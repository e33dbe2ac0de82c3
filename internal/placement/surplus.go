package placement

import (
	"cmp"
	"slices"

	"github.com/afterbeat/afterbeat/schemas"
)

// Surplus returns the copies of a blob to remove, least valuable first, so that the factor remains.
//
// A copy that is lost or in maintenance is neither counted nor chosen, and no active one goes for the sake
// of one that is draining. In an hrw pool a healthy owner's stays, and so do those in leftBehind, which a
// rebalance has made misplaced.
func (p Pool) Surplus(b Blob, leftBehind []string) (surplus []string) {
	copies := where(p.Locations, func(l Location) bool { return b.on(l) && !l.Lost && l.State != schemas.LocationMaintenance })
	slices.SortStableFunc(copies, func(x, y Location) int { return cmp.Or(cmp.Compare(value(x), value(y)), cmp.Compare(y.Used, x.Used)) })
	owners := p.Owners(b)
	left, settled := len(copies), p.Settled(b.On)
	for _, l := range copies {
		owner := slices.Contains(owners, l.Name)
		spared := p.Placement == schemas.PlacementHRW && (owner && !l.Open || !owner && slices.Contains(leftBehind, l.Name))
		if left <= p.Factor || spared || l.Active() && settled <= p.Factor {
			continue
		}
		if surplus, left = append(surplus, l.Name), left-1; l.Active() {
			settled--
		}
	}
	return surplus
}

// value is what a copy on a location is worth keeping.
func value(l Location) float64 {
	switch {
	case l.State == schemas.LocationDraining:
		return 0
	case l.Open:
		return 1
	default:
		return 2 + (1 - l.Utilisation())
	}
}
