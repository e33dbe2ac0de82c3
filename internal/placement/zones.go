package placement

import (
	"slices"
)

// domain is what fails as one. A location without a zone is a domain of its own, so a map without zones
// is spread by any choice.
type domain struct{ zone, location string }

func (l Location) domain() domain {
	if l.Zone == "" {
		return domain{location: l.Name}
	}
	return domain{zone: l.Zone}
}

func zoned(locations []Location) bool {
	return slices.ContainsFunc(locations, func(l Location) bool { return l.Zone != "" })
}

// width returns over how many zones the copies on some locations are spread, as far as the factor asks.
func (p Pool) width(locations []Location) int {
	domains := map[domain]bool{}
	for _, l := range locations {
		domains[l.domain()] = true
	}
	return min(len(domains), p.Factor)
}

// spread reorders candidates so that each in turn is from a zone with the fewest copies, given those that are held
// and those before it. Otherwise their order stays.
func spread(candidates, held []Location) []Location {
	if !zoned(candidates) {
		return candidates
	}
	copies := map[domain]int{}
	for _, l := range held {
		copies[l.domain()]++
	}
	left, order := slices.Clone(candidates), make([]Location, 0, len(candidates))
	for len(left) > 0 {
		best := 0
		for i, l := range left {
			if copies[l.domain()] < copies[left[best].domain()] {
				best = i
			}
		}
		copies[left[best].domain()]++
		order, left = append(order, left[best]), slices.Delete(left, best, best+1)
	}
	return order
}

// InTurn orders the targets for a blob that is, or is about to be, on some locations: the healthy ones first, and
// among those of equal health, the zones that have the fewest copies.
func (p Pool) InTurn(targets []Location, on []string) (order []Location) {
	held := p.lasting(on)
	for health := range sickest + 1 {
		order = append(order, spread(where(targets, func(l Location) bool { return sickness(l) == health }), slices.Concat(held, order))...)
	}
	return order
}

// lasting returns those of some locations whose copies count and are not about to go.
func (p Pool) lasting(on []string) []Location {
	return where(p.Locations, func(l Location) bool { return slices.Contains(on, l.Name) && !l.Lost && !l.draining() })
}

// Narrow reports whether a blob has its factor, and yet is in fewer zones than it could be. That is what a zone's outage leaves.
func (p Pool) Narrow(on []string) bool {
	held := p.lasting(on)
	return len(held) >= p.Factor && p.width(held) < p.width(where(p.Locations, Location.Active))
}

func except(locations []Location, name string) []Location {
	return where(locations, func(l Location) bool { return l.Name != name })
}
