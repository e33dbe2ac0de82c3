package placement

import (
	"cmp"
	"slices"
	"time"
)

// Proximity is how a node or a peer stands to the process that wants to ask it.
type Proximity struct {
	// Self means that it is the asker, or on the asker's machine.
	Self bool
	// Zone is empty if it has none.
	Zone string
	// Latency is 0 until a ping has been answered.
	Latency time.Duration
	Failed  bool
}

// CompareProximity orders two candidates for one who asks from a zone: itself, then its zone, then the lowest
// latency, with those never measured after the others. The failed come last, in that same order.
func CompareProximity(zone string, x, y Proximity) int {
	elsewhere := func(p Proximity) bool { return zone == "" || p.Zone != zone }
	return cmp.Or(
		falseFirst(x.Failed, y.Failed),
		falseFirst(!x.Self, !y.Self),
		falseFirst(elsewhere(x), elsewhere(y)),
		falseFirst(x.Latency == 0, y.Latency == 0),
		cmp.Compare(x.Latency, y.Latency),
	)
}

// Prefer returns all candidates in the order of CompareProximity. Equals keep their order. It calls
// proximity once for each, so that may read figures that change.
func Prefer[T any](zone string, candidates []T, proximity func(T) Proximity) []T {
	type rated struct {
		candidate T
		Proximity
	}
	order := make([]rated, len(candidates))
	for i, candidate := range candidates {
		order[i] = rated{candidate, proximity(candidate)}
	}
	slices.SortStableFunc(order, func(x, y rated) int { return CompareProximity(zone, x.Proximity, y.Proximity) })
	preferred := make([]T, len(order))
	for i, r := range order {
		preferred[i] = r.candidate
	}
	return preferred
}

// Smooth returns a latency after one more ping, so that a single slow answer does not reorder the candidates.
func Smooth(latency, ping time.Duration) time.Duration {
	if latency == 0 {
		return max(ping, 1)
	}
	return max(latency+(ping-latency)/4, 1)
}

func falseFirst(x, y bool) int {
	switch {
	case x == y:
		return 0
	case y:
		return -1
	default:
		return 1
	}
}
