package metadata

import (
	"cmp"
	"context"
	"database/sql"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// GatewayLife is for how long a gateway counts as running after it was last heard of.
const GatewayLife = 30 * time.Second

// Gateway is a process that reads and writes blobs.
type Gateway struct {
	// Name tells an operator which one it is.
	Name string `json:"-"`
	// Homes has the identity of each location, which is the same for all who reach the same storage, such as a
	// disk's id or a bucket's name.
	Homes map[string]string `json:"homes"`
	// Pools has every pool. A location is also a pool of its own name.
	Pools map[string]schemas.PoolMap `json:"pools"`
	// Gossips means that it can reach nodes. Those that were admitted are in neither map.
	Gossips bool `json:"gossips,omitempty"`
}

// attachment is this process's gateway, once it has one.
type attachment struct {
	mu      sync.Mutex
	id      string
	gateway Gateway
	// foreign holds the locations whose name stands, in the metadata, for other storage than ours.
	foreign []string
	// others is how many other gateways were running at the last heartbeat.
	others int
}

func (a *attachment) get() (id string, gateway Gateway) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.id, a.gateway
}

// Attach makes this process a gateway. It fails with an *UnreachableError if any data lives only where
// the gateway cannot reach it, since it would lose writes there and take blobs for missing.
func (s *Store) Attach(ctx context.Context, gateway Gateway) error {
	admissions, err := s.Admissions(ctx)
	for _, a := range admissions {
		err = cmp.Or(err, gateway.takes(a))
	}
	if err == nil {
		err = s.checkSoleCopies(ctx, gateway.withAdmitted(admissions))
	}
	if err != nil {
		return err
	}
	return s.attach(ctx, s.clock.name(), gateway, s.Now(), true)
}

// Heartbeat keeps this gateway counted as running, and says that its reads had lingered by a time. Call it
// well within GatewayLife. It fails with an *UnreachableError if a bucket was made beyond its reach while it
// was not heard of.
func (s *Store) Heartbeat(ctx context.Context, lingered time.Time) error {
	id, gateway := s.attachment.get()
	if id == "" || !s.traits.shared {
		return nil
	}
	return s.attach(ctx, id, gateway, lingered, false)
}

func (s *Store) attach(ctx context.Context, id string, gateway Gateway, seen time.Time, starting bool) error {
	var bound map[string]string
	var others []Gateway
	var whole Gateway
	err := s.update(ctx, func(t *tx) (err error) {
		if err := t.lockTopology(); err != nil {
			return err
		}
		if starting {
			if err := t.saveConfig(gateway); err != nil {
				return err
			}
		}
		admissions, err := t.admissions()
		if err != nil {
			return err
		}
		if others, err = t.otherGateways(id); err != nil {
			return err
		}
		if whole = gateway.withAdmitted(admissions); starting {
			if err := t.freeNames(whole, others); err != nil {
				return err
			}
		}
		if bound, err = t.checkInhabited(whole, others); err != nil || !s.traits.shared {
			return err
		}
		if err := t.run(`DELETE FROM gateways WHERE seen < $1`, t.now.Add(-GatewayLife).UnixMilli()); err != nil {
			return err
		}
		return t.run(`INSERT INTO gateways (id, name, pools, seen) VALUES ($1, $2, $3, $4) ON CONFLICT (id) DO UPDATE SET seen = $4`,
			id, gateway.Name, string(encode(gateway)), seen.UnixMilli())
	})
	if err != nil {
		return err
	}
	s.attachment.mu.Lock()
	defer s.attachment.mu.Unlock()
	s.attachment.id, s.attachment.gateway, s.attachment.others = id, gateway, len(others)
	s.attachment.foreign = slices.DeleteFunc(slices.Collect(maps.Keys(bound)), func(location string) bool {
		// A node that was taken out may be admitted again before the next heartbeat, and has its disk to vouch for it.
		return whole.Homes[location] == bound[location] || whole.Homes[location] == "" && gateway.Gossips
	})
	return nil
}

// Gateways returns how many gateways were running at this one's last heartbeat, itself included.
func (s *Store) Gateways() int {
	s.attachment.mu.Lock()
	defer s.attachment.mu.Unlock()
	return s.attachment.others + 1
}

// OtherGateways returns the names of the gateways that run now, but for this one.
func (s *Store) OtherGateways(ctx context.Context) ([]string, error) {
	id, _ := s.attachment.get()
	return list(s.read(ctx), scanOne[string], `SELECT name`+otherRunning+` ORDER BY id`, id, s.Now().Add(-GatewayLife).UnixMilli())
}

// Detach says that this gateway has stopped, so that the others need not wait out GatewayLife.
func (s *Store) Detach(ctx context.Context) error {
	id, _ := s.attachment.get()
	if !s.traits.shared {
		return nil
	}
	return s.update(ctx, func(t *tx) error { return t.run(`DELETE FROM gateways WHERE id = $1`, id) })
}

// IsForeign reports whether blobs on a location may be on other storage than what this gateway has
// under that name. That it does not find them there then says nothing.
func (s *Store) IsForeign(location string) bool {
	s.attachment.mu.Lock()
	defer s.attachment.mu.Unlock()
	return slices.Contains(s.attachment.foreign, location)
}

const otherRunning = ` FROM gateways WHERE id <> $1 AND seen >= $2`

// otherGateways returns the others that are running, with the admissions.
func (t *tx) otherGateways(id string) ([]Gateway, error) {
	others, err := t.configuredGateways(id)
	if err != nil || len(others) == 0 {
		return nil, err
	}
	admissions, err := t.admissions()
	for i, other := range others {
		others[i] = other.withAdmitted(admissions)
	}
	return others, err
}

// configuredGateways returns them as their configs have them.
func (t *tx) configuredGateways(id string) ([]Gateway, error) {
	return list(t.session, func(r scanner) (g Gateway, err error) {
		err = r.Scan(&g.Name, fromJSON(&g))
		return g, err
	}, `SELECT name, pools`+otherRunning+` ORDER BY id`, id, t.now.Add(-GatewayLife).UnixMilli())
}

// heardOfAllSince returns the time, in milliseconds, since which every other running gateway has been heard of.
func (s *Store) heardOfAllSince(ctx context.Context) (int64, error) {
	id, _ := s.attachment.get()
	var oldest sql.NullInt64
	if err := s.read(ctx).get(`SELECT MIN(seen)`+otherRunning, id, s.Now().Add(-GatewayLife).UnixMilli()).Scan(&oldest); err != nil || !oldest.Valid {
		return math.MaxInt64, err
	}
	return oldest.Int64, nil
}
