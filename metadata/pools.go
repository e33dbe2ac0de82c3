package metadata

import (
	"context"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// Pool is a pool's map as the gateways have it, with the nodes that were admitted, and what has been done about it.
type Pool struct {
	Name string
	schemas.PoolMap
	// Version rises, at the time Changed, with each change of the map or of a member's state.
	Version int64
	Changed time.Time
	// Balanced is the version under which a rebalance last left nothing to do.
	Balanced int64
	// Rebalanced and Reconciled are when the schedule last started those jobs, or when the pool was made.
	Rebalanced, Reconciled time.Time
}

// Pools returns every pool that a gateway has had, by name.
func (s *Store) Pools(ctx context.Context) ([]Pool, error) { return s.read(ctx).pools() }

func (s session) pools() ([]Pool, error) {
	pools, err := list(s, func(r scanner) (p Pool, err error) {
		err = r.Scan(&p.Name, fromJSON(&p.PoolMap), &p.Version, timeColumn{&p.Changed}, &p.Balanced, timeColumn{&p.Rebalanced}, timeColumn{&p.Reconciled})
		return p, err
	}, `SELECT name, map, version, changed, balanced, rebalanced, reconciled FROM pools ORDER BY name`)
	if err != nil {
		return nil, err
	}
	admissions, err := s.admissions()
	for i, p := range pools {
		pools[i].PoolMap = WithAdmitted(p.Name, p.PoolMap, admissions)
	}
	return pools, err
}

// saveMap records a pool's map, under a new version if it has changed.
func (t *tx) saveMap(name string, m schemas.PoolMap) error {
	for _, member := range m.Members {
		if err := t.run(`INSERT INTO locations (name) VALUES ($1) ON CONFLICT DO NOTHING`, member.Location); err != nil {
			return err
		}
	}
	return t.run(`INSERT INTO pools (name, map, version, changed, balanced, rebalanced, reconciled) VALUES ($1, $2, 1, $3, 0, $3, $3)
		ON CONFLICT (name) DO UPDATE SET map = $2, version = pools.version + 1, changed = $3 WHERE pools.map <> $2`, name, string(encode(m)), t.now.UnixMilli())
}

// Balanced records that a pool's copies are where a version of its map wants them.
func (s *Store) Balanced(ctx context.Context, pool string, version int64) error {
	return s.update(ctx, func(t *tx) error {
		return t.run(`UPDATE pools SET balanced = $2 WHERE name = $1 AND balanced < $2`, pool, version)
	})
}

// Scheduled records that the schedule has started a pool's rebalance or reconcile.
func (s *Store) Scheduled(ctx context.Context, pool string, kind schemas.JobKind) error {
	column := "rebalanced"
	if kind == schemas.JobReconcile {
		column = "reconciled"
	}
	return s.update(ctx, func(t *tx) error {
		return t.run(`UPDATE pools SET `+column+` = $2 WHERE name = $1`, pool, t.now.UnixMilli())
	})
}

// Location is what the metadata knows of a location beside its copies.
type Location struct {
	Name  string
	State schemas.LocationState
	// DownSince is zero unless its breaker is open at the gateway that runs the jobs. Error is why.
	DownSince time.Time
	Error     string
}

// Locations returns every location that has been in a pool, by name.
func (s *Store) Locations(ctx context.Context) ([]Location, error) { return s.read(ctx).locations() }

func (s session) locations() ([]Location, error) {
	return list(s, func(r scanner) (l Location, err error) {
		var since int64
		if err = r.Scan(&l.Name, &l.State, &since, &l.Error); since != 0 {
			l.DownSince = fromMillis(since)
		}
		return l, err
	}, `SELECT name, state, down_since, error FROM locations ORDER BY name`)
}

// SetDown records since when a location has been down, or with a zero time that it is up.
func (s *Store) SetDown(ctx context.Context, location string, since time.Time, cause string) error {
	var millis int64
	if !since.IsZero() {
		millis = since.UnixMilli()
	}
	return s.update(ctx, func(t *tx) error {
		return t.run(`UPDATE locations SET down_since = $2, error = $3 WHERE name = $1`, location, millis, cause)
	})
}

// SetLocationState changes a location's state, and with it the map of each pool that it is in. allow may
// refuse: it is given the states as they would be, and the pools that buckets live in.
func (s *Store) SetLocationState(ctx context.Context, name string, state schemas.LocationState, allow func(states []Location, inhabited []Inhabited) error) error {
	return s.update(ctx, func(t *tx) error {
		if err := t.lockTopology(); err != nil {
			return err
		}
		states, err := t.locations()
		at := slices.IndexFunc(states, func(l Location) bool { return l.Name == name })
		if err != nil || at < 0 || states[at].State == state {
			return err
		}
		states[at].State = state
		inhabited, err := t.inhabitedPools()
		if err == nil {
			err = allow(states, inhabited)
		}
		if err != nil {
			return err
		}
		pools, err := t.pools()
		for _, pool := range pools {
			if err == nil && pool.Has(name) {
				err = t.raiseVersion(pool.Name)
			}
		}
		if err != nil {
			return err
		}
		return t.run(`UPDATE locations SET state = $2 WHERE name = $1`, name, string(state))
	})
}

// Inhabited is a pool, and one of the buckets that live in it.
type Inhabited struct{ Pool, Bucket string }

// InhabitedPools returns the pools that buckets live in.
func (s *Store) InhabitedPools(ctx context.Context) ([]Inhabited, error) {
	return s.read(ctx).inhabitedPools()
}

func (s session) inhabitedPools() ([]Inhabited, error) {
	return list(s, func(r scanner) (p Inhabited, err error) {
		err = r.Scan(&p.Pool, &p.Bucket)
		return p, err
	}, `SELECT pool, MIN(name) FROM buckets GROUP BY pool`)
}
