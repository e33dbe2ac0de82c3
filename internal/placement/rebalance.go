package placement

import (
	"slices"

	"github.com/afterbeat/afterbeat/schemas"
)

// Shift is what a rebalance does with one blob: it makes copies, and once all are there, removes others.
type Shift struct {
	To, From []string
}

// Rebalance returns the shift that puts a blob in its place. With hrw it removes nothing.
func (p Pool) Rebalance(b Blob) (shift Shift) {
	owners := p.Owners(b)
	shift.To = slices.DeleteFunc(slices.Clone(owners), func(name string) bool { return slices.Contains(b.On, name) })
	if p.Placement == schemas.PlacementHRW || len(owners) < p.Factor {
		return shift
	}
	shift.From = slices.DeleteFunc(p.Misplaced(b), func(name string) bool { return p.Location(name).Open })
	if len(shift.To)+len(shift.From) > 0 {
		return shift
	}
	return p.improvement(b, owners)
}

// improvement moves the worst copy of a blob that is on its owners to a better location. A copy that its zone
// keeps from moving is passed over.
func (p Pool) improvement(b Blob, owners []string) Shift {
	held := where(p.rank(b), func(l Location) bool { return slices.Contains(owners, l.Name) })
	vacant := where(p.vacant(b), func(l Location) bool { return !l.Open })
	for _, worst := range slices.Backward(held) {
		rest := except(held, worst.Name)
		targets := where(vacant, func(l Location) bool { return p.width(append(rest, l)) >= p.width(held) })
		if len(targets) > 0 && !worst.Open && p.improves(worst, targets[0], b) {
			return Shift{To: []string{targets[0].Name}, From: []string{worst.Name}}
		}
		if len(targets) == len(vacant) {
			break
		}
	}
	return Shift{}
}

func (p Pool) improves(from, to Location, b Blob) bool {
	if p.Placement == schemas.PlacementPack {
		order := names(p.Locations)
		return slices.Index(order, to.Name) < slices.Index(order, from.Name)
	}
	gap := from.Utilisation() - to.Utilisation()
	from.Used, to.Used = from.Used-b.Size, to.Used+b.Size
	// A blob that would tip the two the other way could be moved back and forth for ever.
	return b.Size > 0 && gap > p.RebalanceThreshold && to.Utilisation() <= from.Utilisation()
}

// Shifted returns the pool as it will be once a blob has been shifted.
func (p Pool) Shifted(shift Shift, size int64) Pool {
	p.Locations = slices.Clone(p.Locations)
	for i, l := range p.Locations {
		if slices.Contains(shift.To, l.Name) {
			p.Locations[i].Used += size
		} else if slices.Contains(shift.From, l.Name) {
			p.Locations[i].Used -= size
		}
	}
	return p
}
