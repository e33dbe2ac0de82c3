package restore

import (
	"cmp"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/replicas"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// arrival is a version at the site. A delete marker, and an object that Afterbeat did not write, has no marks.
type arrival struct {
	backend.Listed
	replicas.Marks
	attributes schemas.Attributes
	// digest is the site's MD5 of the bytes, if it has one.
	digest string
}

// placed is an arrival with its place among the key's versions.
type placed struct {
	arrival
	id       metadata.Stamp
	modified time.Time
}

func (p placed) renumbered() bool { return p.Version != "" && p.id != p.Version }

// moment is what a key is restored to.
type moment struct {
	// at is the operator's time, or zero for what is current at the site.
	at time.Time
	// now bounds the site's clock, so that what is written from now on is newer than all that is restored.
	now time.Time
	// kept is the source's current version, if the site does not have it. Nothing is timed past it on the site's word alone.
	kept metadata.Stamp
}

// place returns the versions that a key had at a moment, newest first. The arrivals are oldest first.
//
// Ids order the versions, so the current one needs the highest. If the source went back to an older
// version by removing a newer one, the site still has both. The current one then keeps its id, and the
// removed one is renumbered to lie just below.
func place(arrivals []arrival, m moment) (versions []placed) {
	stamps, repeats := timeline(arrivals, m)
	happened := func(i int) bool { return i < len(stamps) && (m.at.IsZero() || !stamps[i].Time().After(m.at)) }
	last := map[metadata.Stamp]arrival{}
	current := -1
	for i, a := range arrivals {
		if last[a.Version] = a; happened(i) && (m.at.IsZero() || current < 0 || stamps[i] > stamps[current]) {
			current = i
		}
	}
	if current < 0 {
		return nil
	}
	top := cmp.Or(arrivals[current].Version, stamps[current])
	belated := belatedMarkers(arrivals)
	for i, a := range arrivals {
		switch {
		case !happened(i) || repeats[i]:
		case belated[i] != "" && belated[i] < top && i != current:
			versions = append(versions, placed{arrival: a, id: belated[i], modified: belated[i].Time()})
		case a.DeleteMarker && (stamps[i] > top || happened(i+1) && repeats[i+1]):
			// The source has removed this marker, or sent it again after the older version.
		case a.Version != "":
			versions = append(versions, placed{arrival: last[a.Version], id: a.Version, modified: a.Version.Time()})
		default:
			versions = append(versions, placed{arrival: a, id: stamps[i], modified: stamps[i].Time()})
		}
	}
	newestFirst := func(a, b placed) int { return cmp.Compare(b.id, a.id) }
	slices.SortFunc(versions, newestFirst)
	for i := 0; versions[i].id > top; i++ {
		versions[i].id = top.Plus(int64(-1 - i))
	}
	slices.SortFunc(versions, newestFirst)
	return versions
}

// belatedMarkers gives ids to the markers that a backfill sent among versions older than one that the site
// already had. Each goes just above the version that it followed.
func belatedMarkers(arrivals []arrival) map[int]metadata.Stamp {
	ids := map[int]metadata.Stamp{}
	var newest, previous metadata.Stamp
	from := 0
	for i, a := range arrivals {
		if a.DeleteMarker {
			continue
		}
		for marker := from; marker < i && previous != "" && previous < a.Version && a.Version <= newest; marker++ {
			ids[marker] = previous.Plus(int64(len(arrivals) + marker))
		}
		newest, previous, from = max(newest, a.Version), a.Version, i+1
	}
	return ids
}

// timeline returns when each arrival happened at the source, and whether it repeats an earlier one.
//
// The first arrival of a version is timed by its id. The rest have only the site's clock, which is late by
// the lag of replication and may be wrong. So they are held to the order of arrival: after all that came
// before, and before the next write that the source made.
func timeline(arrivals []arrival, m moment) (stamps []metadata.Stamp, repeats []bool) {
	n := len(arrivals)
	stamps, repeats = make([]metadata.Stamp, n), make([]bool, n)
	nextWrite := make([]metadata.Stamp, n)
	seen := map[metadata.Stamp]bool{}
	var newest metadata.Stamp
	for from, i := 0, 0; i < n; i++ {
		id := arrivals[i].Version
		repeats[i], seen[id] = id != "" && seen[id], true
		if id > newest {
			for newest = id; from < i; from++ {
				nextWrite[from] = id
			}
		}
	}
	var high metadata.Stamp
	for i, a := range arrivals {
		stamp := a.Version
		if stamp == "" || repeats[i] {
			stamp = metadata.StampAt(slices.MinFunc([]time.Time{a.Arrived, m.now}, time.Time.Compare), a.ID+" "+a.MD5)
			if stamp <= high {
				stamp = high.Plus(1)
			}
			for _, limit := range [...]metadata.Stamp{nextWrite[i], m.kept} {
				if limit > high && stamp >= limit {
					stamp = limit.Plus(int64(i - 2*n)) // the n places below a version are for renumbering
				}
			}
		}
		stamps[i], high = stamp, max(high, stamp)
	}
	return stamps, repeats
}
