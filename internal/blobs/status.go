package blobs

import (
	"context"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Status returns the present state of the pools. Its cost does not grow with the blobs.
func (b *Blobs) Status(ctx context.Context) ([]schemas.PoolStatus, error) {
	if err := b.Refresh(ctx); err != nil {
		return nil, err
	}
	pools, inhabited := b.Pools(), b.topology.Load().inhabited
	statuses := make([]schemas.PoolStatus, len(pools))
	needed := map[string]bool{}
	for i, pool := range pools {
		status := schemas.PoolStatus{Pool: pool.Name, Placement: pool.Placement, Factor: pool.Factor, WriteQuorum: pool.WriteQuorum, MapVersion: pool.Version, Narrow: b.narrow(pool), Locations: []schemas.LocationStatus{}}
		copies := map[string]schemas.Amount{}
		for _, p := range b.Placements(pool.Name) {
			status.Blobs.Add(p.Amount)
			if counted := pool.Counted(p.On); counted < pool.Factor {
				written, err := b.metadata.FirstWritten(ctx, p)
				if err != nil {
					return nil, err
				}
				if status.Under.Add(p.Amount); !written.IsZero() {
					status.OldestUnderSeconds = max(status.OldestUnderSeconds, b.metadata.Now().Sub(written).Truncate(time.Millisecond).Seconds())
				}
			} else if counted > pool.Factor {
				status.Over.Add(p.Amount)
			}
			if len(p.On) == 0 {
				status.Lost.Add(p.Amount)
			}
			for _, name := range p.On {
				amount := copies[name]
				amount.Add(p.Amount)
				copies[name], needed[name] = amount, needed[name] || pool.Settled(slices.DeleteFunc(slices.Clone(p.On), func(name string) bool { return pool.Location(name).Open })) < pool.Factor
			}
		}
		lived := slices.ContainsFunc(inhabited, func(p metadata.Inhabited) bool { return p.Pool == pool.Name })
		for _, l := range pool.Locations {
			needed[l.Name] = needed[l.Name] || l.Active() || lived && pool.Name == l.Name
			location := schemas.LocationStatus{
				Location: l.Name, State: l.State, Member: pool.Has(l.Name), Health: b.Health(pool, l), Counted: !l.Lost,
				Copies: copies[l.Name], UsedBytes: l.Used, LimitBytes: l.Capacity, Zone: l.Zone,
			}
			if h, ok := b.current(l.Name); ok && h.node != nil {
				location.Node = new(b.describe(h.node.Sighting()))
				location.Admitted = location.Member && !b.Configured(pool.Name, l.Name)
			}
			if location.Health == schemas.HealthDown {
				location.DownSince, location.Error = b.Down(l.Name)
			}
			status.Locations = append(status.Locations, location)
		}
		statuses[i] = status
	}
	for _, status := range statuses {
		for i, l := range status.Locations {
			status.Locations[i].SafeToRemove = l.State == schemas.LocationDraining && !needed[l.Location]
		}
	}
	return statuses, nil
}

// Health returns the health of one of a pool's locations.
func (b *Blobs) Health(pool placement.Pool, l placement.Location) schemas.Health {
	switch {
	case b.Gone(pool, l.Name):
		return schemas.HealthUnconfigured
	case l.Open:
		return schemas.HealthDown
	default:
		return schemas.HealthUp
	}
}
