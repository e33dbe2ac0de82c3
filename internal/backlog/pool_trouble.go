package backlog

import (
	"fmt"
	"slices"

	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

// nearlyFull is the utilisation from which a pool needs more room.
const nearlyFull = 0.9

// PoolObstacles returns why a pool may not be able to make the copies that it lacks.
func PoolObstacles(pool schemas.PoolStatus, suggest Commands) (troubles []Trouble) {
	var active int
	var activations []string
	for _, l := range pool.Locations {
		switch l.Health {
		case schemas.HealthDown:
			troubles = append(troubles, down(l, suggest))
		case schemas.HealthUnconfigured:
			troubles = append(troubles, Trouble{
				What:   "Location " + l.Location + " is no longer configured, and pool " + pool.Pool + " has copies there",
				Advice: []string{"They are forgotten once their blobs have the factor without them."},
			})
		default:
		}
		if l.State == schemas.LocationActive {
			active++
		} else if l.Member {
			activations = append(activations, "Use it again:  "+suggest.Line("location activate "+l.Location))
		}
	}
	if active+len(activations) < pool.Factor {
		activations = append(activations, "Add a node:  "+suggest.Line("location admit NODE --pool "+pool.Pool))
	}
	if active < pool.Factor {
		troubles = append(troubles, Trouble{
			What:   fmt.Sprintf("Pool %s has %s, too few for its factor of %d", pool.Pool, terminal.Count(int64(active), "active location"), pool.Factor),
			Advice: activations,
		})
	}
	if utilisation := Utilisation(pool); utilisation >= nearlyFull {
		troubles = append(troubles, Trouble{
			What:   "Pool " + pool.Pool + " is running out of room",
			Cause:  fmt.Sprintf("its factor needs a location that is %d%% full", int(100*utilisation)),
			Advice: []string{"Raise sizeLimitGB or add a location in the config file, and restart the server."},
		})
	}
	return troubles
}

func down(l schemas.LocationStatus, suggest Commands) Trouble {
	trouble := Trouble{What: "Location " + l.Location + " is down", Cause: l.Error}
	if !l.DownSince.IsZero() {
		trouble.Advice = []string{"It went down at " + terminal.Time(l.DownSince) + "."}
	}
	if l.Counted {
		trouble.Advice = append(trouble.Advice, "Its copies still count, until the pool's unhealthyThreshold has passed.")
	} else {
		trouble.Advice = append(trouble.Advice, "Its copies no longer count, and are made again wherever that can be done.")
	}
	trouble.Advice = append(trouble.Advice, "If its storage was replaced:  "+suggest.Line("location activate "+l.Location))
	if l.Admitted {
		trouble.Advice = append(trouble.Advice, "If it will not be back:       "+suggest.Line("location remove "+l.Location))
	} else if l.State != schemas.LocationDraining {
		trouble.Advice = append(trouble.Advice, "If it will not be back:       "+suggest.Line("location drain "+l.Location))
	}
	return trouble
}

// poolAlerts returns each pool's lost blobs.
func poolAlerts(overview schemas.Overview, suggest Commands) (alerts []Trouble) {
	for _, pool := range overview.Pools {
		if pool.Lost.Count > 0 {
			alerts = append(alerts, Trouble{
				What:   "ALERT: " + Blobs(pool.Lost) + " LOST in pool " + pool.Pool + ", with no good copy",
				Advice: []string{"See which:  " + suggest.Line("heal --pool "+pool.Pool)},
			})
		}
	}
	return alerts
}

// poolTroubles names each trouble once, though a location may be in several pools.
func poolTroubles(overview schemas.Overview, suggest Commands) (troubles []Trouble) {
	add := func(more ...Trouble) {
		for _, trouble := range more {
			if !slices.ContainsFunc(troubles, func(known Trouble) bool { return known.What == trouble.What }) {
				troubles = append(troubles, trouble)
			}
		}
	}
	for _, pool := range overview.Pools {
		add(PoolObstacles(pool, suggest)...)
		if pool.Under.Count > pool.Lost.Count {
			add(Trouble{
				What:   "Pool " + pool.Pool + " has blobs under its factor",
				Advice: []string{"Their copies follow by themselves. If that takes long, see why:  " + suggest.Line("heal --pool "+pool.Pool)},
			})
		}
		if pool.Narrow.Count > 0 {
			add(Trouble{
				What:   "Pool " + pool.Pool + " has " + Blobs(pool.Narrow) + " in fewer zones than they could be",
				Advice: []string{"Spread them, once all zones are up:  " + suggest.Line("rebalance --pool "+pool.Pool)},
			})
		}
		for _, l := range pool.Locations {
			if l.State == schemas.LocationDraining && l.Health != schemas.HealthUnconfigured {
				add(Drained(l.Location, HoldingOf(overview, l.Location), suggest))
			}
		}
	}
	return troubles
}

// Drained says whether a draining location can go, and what to type.
func Drained(location string, holding Holding, suggest Commands) Trouble {
	name := "Location " + location
	switch {
	case len(holding.Pools) == 0:
		return Trouble{What: name + " is in no pool, and holds no copy"}
	case !holding.SafeToRemove && slices.ContainsFunc(holding.Pools, func(pool schemas.PoolStatus) bool { return stateIn(pool, location) != schemas.LocationDraining }):
		return Trouble{
			What: name + " is NOT safe to remove", Cause: "a pool still has it, and does not drain it",
			Advice: []string{"Drain it for every pool:  " + suggest.Line("location drain "+location)},
		}
	case !holding.SafeToRemove:
		trouble := Trouble{What: name + " is NOT yet safe to remove", Cause: "some blobs need it for their factor"}
		for _, pool := range holding.Pools {
			arguments := "rebalance --pool " + pool.Pool
			if pool.Placement != schemas.PlacementHRW {
				arguments += " --location " + location
			}
			trouble.Advice = append(trouble.Advice, "Copy them to the others:  "+suggest.Line(arguments))
		}
		return trouble
	case holding.Left.Count == 0:
		return Trouble{What: name + " is safe to remove, and holds no copy", Advice: removal(location, holding, suggest)}
	}
	trouble := Trouble{What: name + " is safe to remove", Advice: []string{"It still holds " + Copies(holding.Left) + ", which no blob needs."}}
	for _, pool := range holding.Pools {
		trouble.Advice = append(trouble.Advice, "Remove them, once dontCleanupTime has passed:  "+suggest.Line("cleanup --pool "+pool.Pool))
	}
	trouble.Advice = append(trouble.Advice, removal(location, holding, suggest)...)
	return trouble
}

// removal says how to take out a node that no config file has.
func removal(location string, holding Holding, suggest Commands) []string {
	for _, pool := range holding.Pools {
		if slices.ContainsFunc(pool.Locations, func(l schemas.LocationStatus) bool { return l.Location == location && l.Admitted }) {
			return []string{"Take it out:  " + suggest.Line("location remove "+location)}
		}
	}
	return nil
}

func stateIn(pool schemas.PoolStatus, location string) schemas.LocationState {
	return pool.Locations[slices.IndexFunc(pool.Locations, func(l schemas.LocationStatus) bool { return l.Location == location })].State
}
