// Package placement owns where the copies of a blob belong. It is pure: the caller gives it a pool's
// state, and does the I/O.
package placement

import (
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// The built-in pool, which holds the buckets that have no LocationConstraint, and its location.
const (
	DefaultPool   = "default"
	LocalLocation = "local"
)

// MaxWeight is the most that a member may weigh.
const MaxWeight = 1e6

// Config is a pool as an operator has defined it. A duration of 0 turns its feature off.
type Config struct {
	Name string
	schemas.PoolMap
	WriteQuorum        int
	UnhealthyThreshold time.Duration
	DontCleanupTime    time.Duration
	HealInterval       time.Duration
	// AutoRebalance starts a rebalance when the map changes.
	AutoRebalance     bool
	RebalanceInterval time.Duration
	// RebalanceThreshold is how far two utilisations of a spread pool may differ, from 0 to 1.
	RebalanceThreshold float64
	ReconcileInterval  time.Duration
}

// NewConfig returns a pool of some locations, with the default settings.
func NewConfig(name string, locations ...string) Config {
	config := Config{
		Name: name, PoolMap: schemas.PoolMap{Placement: schemas.PlacementHRW, Factor: 1}, WriteQuorum: 1,
		UnhealthyThreshold: 10 * time.Minute, DontCleanupTime: 30 * time.Minute, HealInterval: time.Minute,
		AutoRebalance: true, RebalanceThreshold: 0.1,
	}
	for _, location := range locations {
		config.Members = append(config.Members, schemas.Member{Location: location, Weight: 1})
	}
	return config
}

// Pool is a pool at one moment.
type Pool struct {
	Config
	// Version rises with each change of the map, or of a member's state. Health plays no part in it.
	Version int64
	// Locations has the members in config order, and then the others that hold copies, as draining.
	Locations []Location
}

// Location is a location at one moment.
type Location struct {
	Name   string
	State  schemas.LocationState
	Weight float64
	// Zone is empty if it has none.
	Zone string
	// Capacity is 0 for no limit.
	Capacity, Used int64
	// Full means that the backend itself has run out of space.
	Full bool
	// Open is its breaker. Lost means that it has been open so long that its copies no longer count.
	Open, Lost bool
}

// Active reports whether the location is to be given copies.
func (l Location) Active() bool { return l.State == schemas.LocationActive }

func (l Location) draining() bool { return l.State == schemas.LocationDraining }

// Fits reports whether the location has room for more bytes.
func (l Location) Fits(size int64) bool {
	return !l.Full && (l.Capacity == 0 || l.Used+size <= l.Capacity)
}

// Utilisation is from 0 to 1, and 0 without a limit.
func (l Location) Utilisation() float64 {
	if l.Capacity == 0 {
		return 0
	}
	return min(1, float64(l.Used)/float64(l.Capacity))
}

// Location returns a location by name. One that the pool does not know is lost.
func (p Pool) Location(name string) Location {
	if at := slices.IndexFunc(p.Locations, func(l Location) bool { return l.Name == name }); at >= 0 {
		return p.Locations[at]
	}
	return Location{Name: name, State: schemas.LocationDraining, Open: true, Lost: true}
}

// Blob is what placement knows of a blob.
type Blob struct {
	// Bucket and Key are those that first wrote it.
	Bucket, Key string
	Size        int64
	// On has the locations of its good copies.
	On []string
	// Imported has those where it is, or was, someone's own object. That is never overwritten, and never surplus.
	Imported []string
}

func (b Blob) on(l Location) bool { return slices.Contains(b.On, l.Name) }

// Counted returns how many of the copies on some locations count towards the factor.
func (p Pool) Counted(on []string) (count int) {
	for _, name := range on {
		if !p.Location(name).Lost {
			count++
		}
	}
	return count
}

// Settled returns how many of them are also on active locations, and so will stay.
func (p Pool) Settled(on []string) (count int) {
	for _, name := range on {
		if l := p.Location(name); !l.Lost && l.Active() {
			count++
		}
	}
	return count
}

func names(locations []Location) []string {
	names := make([]string, len(locations))
	for i, l := range locations {
		names[i] = l.Name
	}
	return names
}

func where(locations []Location, keep func(Location) bool) []Location {
	return slices.DeleteFunc(slices.Clone(locations), func(l Location) bool { return !keep(l) })
}

func first[T any](items []T, n int) []T { return items[:max(0, min(n, len(items)))] }
