package file

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"slices"
)

// view is a location's mountpaths at one time. It never changes.
type view struct {
	record
	// seats are the members that are not detached.
	seats []seat
	// plain means one mountpath that has never had another. It keeps no record, and several processes may share it.
	plain bool
	// away is why there are no seats yet.
	away error
	// slow is empty but in a walker's copy. It has the disks that are not to be asked, as if they had no files.
	slow []*disk
}

// around returns a copy that does without some disks.
func (v view) around(slow []*disk) *view {
	v.slow = slow
	return &v
}

func (v *view) avoids(s seat) bool { return slices.Contains(v.slow, s.disk) }

type seat struct {
	member
	*disk
}

// score decides where stored files belong, so it never changes. It goes by a disk's id, so that a disk may
// be mounted elsewhere.
func score(name, id string) uint64 {
	sum := sha256.Sum256([]byte(id + "/" + name))
	return binary.BigEndian.Uint64(sum[:])
}

// ranked returns the seats in the order to look for a blob: the active ones by rendezvous hash, and so its
// proper mountpath first, then those that are detaching, and then the rest.
func (v *view) ranked(name string) []seat {
	standing := func(s seat) int { return slices.Index([]bool{s.active(), s.leaving(), true}, true) }
	seats := slices.Clone(v.seats)
	slices.SortFunc(seats, func(a, b seat) int {
		return cmp.Or(standing(a)-standing(b), cmp.Compare(score(name, b.ID), score(name, a.ID)))
	})
	return seats
}

// targets returns the active seats in the order to give them a blob: its proper mountpath, and then the least used.
func (v *view) targets(name string) []seat {
	seats := v.ranked(name)[:v.countActive()]
	if len(seats) > 2 {
		percents := make(map[*disk]int64, len(seats))
		for _, s := range seats {
			percents[s.disk] = s.percent()
		}
		slices.SortStableFunc(seats[1:], func(a, b seat) int { return cmp.Compare(percents[a.disk], percents[b.disk]) })
	}
	return seats
}

// find returns a disk's seat, or one without a state.
func (v *view) find(d *disk) seat {
	if at := slices.IndexFunc(v.seats, func(s seat) bool { return s.disk == d }); at >= 0 {
		return v.seats[at]
	}
	return seat{}
}
