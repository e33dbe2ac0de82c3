package backlog

import (
	"fmt"
	"slices"

	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

// Blobs words an amount, such as "3 blobs (12 KiB)".
func Blobs(amount schemas.Amount) string {
	return terminal.Count(amount.Count, "blob") + " (" + terminal.Size(amount.Bytes) + ")"
}

// Copies words an amount, such as "3 copies (12 KiB)".
func Copies(amount schemas.Amount) string {
	return CopyCount(amount.Count) + " (" + terminal.Size(amount.Bytes) + ")"
}

// CopyCount gives "1 copy", or "1,200 copies".
func CopyCount(count int64) string {
	if count == 1 {
		return "1 copy"
	}
	return terminal.Number(count) + " copies"
}

// PoolTotal adds up the blobs of all pools.
func PoolTotal(overview schemas.Overview) (total schemas.PoolStatus) {
	for _, pool := range overview.Pools {
		total.Under.Add(pool.Under)
		total.Lost.Add(pool.Lost)
	}
	return total
}

// Pool returns lines about a pool, and a table of its locations. The pool that needs no config
// has one line and no table, for as long as all is well with it.
func Pool(pool schemas.PoolStatus) (lines []string, table [][]string) {
	if plain(pool) {
		return []string{"Pool " + pool.Pool + ": " + Blobs(pool.Blobs) + " on " + placement.LocalLocation + ", one copy each."}, nil
	}
	settings := fmt.Sprintf("%s, factor %d", pool.Placement, pool.Factor)
	if pool.WriteQuorum > 1 {
		settings += fmt.Sprintf(", write quorum %d", pool.WriteQuorum)
	}
	table = [][]string{{"LOCATION", "STATE", "HEALTH", "COPIES", "USED", "LIMIT"}}
	for _, l := range pool.Locations {
		state, health, used, limit := string(l.State), string(l.Health), terminal.Size(l.UsedBytes), "-"
		if !l.Member {
			state = "left the pool"
		}
		if !l.Counted {
			health += ", not counted"
		}
		if l.LimitBytes > 0 {
			used, limit = fmt.Sprintf("%s (%d%%)", used, int(100*LocationUtilisation(l))), terminal.Size(l.LimitBytes)
		}
		table = append(table, []string{l.Location, state, health, terminal.Number(l.Copies.Count), used, limit})
	}
	return []string{
		"Pool " + pool.Pool + " (" + settings + "): " + Blobs(pool.Blobs),
		"  " + Cell(pool.Under) + " under the factor, " + Cell(pool.Over) + " over it, " + Cell(pool.Lost) + " lost",
	}, table
}

func plain(pool schemas.PoolStatus) bool {
	if len(pool.Locations) != 1 || pool.Under.Count > 0 {
		return false
	}
	l := pool.Locations[0]
	return pool.Pool == placement.DefaultPool && l.Location == placement.LocalLocation && l.Health == schemas.HealthUp && l.LimitBytes == 0
}

// LocationUtilisation is the part of its limit that a location uses, and 0 without one.
func LocationUtilisation(l schemas.LocationStatus) float64 {
	if l.LimitBytes == 0 {
		return 0
	}
	return float64(l.UsedBytes) / float64(l.LimitBytes)
}

// Utilisation is that of the fullest location that a write must use, if it takes the emptiest active ones.
// A mean would hide that the factor needs a full one, and a maximum would fault a pack pool for doing its job.
func Utilisation(pool schemas.PoolStatus) float64 {
	var all []float64
	for _, l := range pool.Locations {
		if l.State == schemas.LocationActive {
			all = append(all, LocationUtilisation(l))
		}
	}
	if len(all) == 0 {
		return 0
	}
	slices.Sort(all)
	return all[min(max(pool.Factor, 1), len(all))-1]
}

// Holding is a location as all pools together see it.
type Holding struct {
	// SafeToRemove holds unless a pool says otherwise.
	SafeToRemove bool `json:"safeToRemove"`
	// Left is the copies that are on it.
	Left schemas.Amount `json:"left"`
	// Outage is why it is down, if it is.
	Outage string `json:"-"`
	// Pools are those that have it, or have copies on it.
	Pools []schemas.PoolStatus `json:"-"`
}

// HoldingOf returns what the pools say of a location.
func HoldingOf(overview schemas.Overview, location string) Holding {
	holding := Holding{SafeToRemove: true}
	for _, pool := range overview.Pools {
		for _, l := range pool.Locations {
			if l.Location == location {
				holding.SafeToRemove, holding.Pools = holding.SafeToRemove && l.SafeToRemove, append(holding.Pools, pool)
				holding.Left.Add(l.Copies)
				holding.Outage = l.Error
			}
		}
	}
	return holding
}
