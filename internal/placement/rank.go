package placement

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"math"
	"slices"

	"github.com/afterbeat/afterbeat/schemas"
)

// rank returns the active locations, the best for a blob first. Health plays no part.
func (p Pool) rank(b Blob) []Location {
	ranked := where(p.Locations, Location.Active)
	switch {
	case len(ranked) < 2:
	case p.Placement == schemas.PlacementHRW:
		scores := make(map[string]float64, len(ranked))
		object := hash(b.Bucket + "/" + b.Key)
		for _, l := range ranked {
			scores[l.Name] = score(object, l)
		}
		slices.SortStableFunc(ranked, func(x, y Location) int { return cmp.Compare(scores[y.Name], scores[x.Name]) })
	case p.Placement == schemas.PlacementSpread:
		slices.SortStableFunc(ranked, func(x, y Location) int {
			return cmp.Or(cmp.Compare(x.Utilisation(), y.Utilisation()), cmp.Compare(x.Used, y.Used))
		})
	}
	return ranked
}

// hash and score decide where stored copies belong, so they never change.
func hash(text string) uint64 {
	sum := sha256.Sum256([]byte(text))
	return binary.BigEndian.Uint64(sum[:])
}

// score gives a location a chance of being the highest that is in proportion to its weight. It depends
// on no other location, so a change of the map moves only what it must.
func score(object uint64, l Location) float64 {
	x := object ^ hash(l.Name)
	for _, multiplier := range [...]uint64{0xbf58476d1ce4e5b9, 0x94d049bb133111eb} {
		x = (x ^ x>>31) * multiplier
	}
	uniform := (float64((x^x>>31)>>12) + 0.5) / (1 << 52)
	return l.Weight / -math.Log(uniform)
}

// Targets returns the locations that could take one more copy of a blob, in the order to try them:
// the healthy ones by zone and rank, and then those whose breaker is open.
func (p Pool) Targets(b Blob) []Location {
	return p.InTurn(p.vacant(b), b.On)
}

// vacant returns, by rank, the active locations that lack a blob and have room for it.
func (p Pool) vacant(b Blob) []Location {
	return slices.DeleteFunc(p.rank(b), func(l Location) bool { return b.on(l) || !l.Fits(b.Size) })
}

const sickest = 2

func sickness(l Location) int {
	switch {
	case l.Lost:
		return sickest
	case l.Open:
		return 1
	default:
		return 0
	}
}

// Missing returns where a blob is to be copied, for its factor to be met as far as it can. A location that
// is down and not yet lost is chosen only if there is no other, and the copy then waits for it.
func (p Pool) Missing(b Blob) []string {
	lacking := p.Factor - p.Counted(b.On)
	if lacking <= 0 {
		return nil
	}
	usable := where(p.vacant(b), func(l Location) bool { return !l.Lost && !slices.Contains(b.Imported, l.Name) })
	return names(first(p.InTurn(usable, b.On), lacking))
}

// Owners returns the locations that a blob belongs on: at most the factor, over as many zones as there are. With
// hrw those are the first by rank that hold it or have room. Otherwise it stays where it is, as far as that is active.
func (p Pool) Owners(b Blob) []string {
	if p.Placement == schemas.PlacementHRW {
		return names(first(spread(where(p.rank(b), func(l Location) bool { return b.on(l) || l.Fits(b.Size) }), nil), p.Factor))
	}
	holders := where(p.rank(b), func(l Location) bool { return b.on(l) && !l.Lost })
	return names(first(spread(append(holders, where(p.Targets(b), func(l Location) bool { return !l.Lost })...), nil), p.Factor))
}

// Misplaced returns the copies of a blob that are not on its owners. Those in maintenance are left alone.
func (p Pool) Misplaced(b Blob) []string {
	owners := p.Owners(b)
	return slices.DeleteFunc(slices.Clone(b.On), func(name string) bool {
		return slices.Contains(owners, name) || p.Location(name).State == schemas.LocationMaintenance
	})
}
