package metadata

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"
)

// GatewayLife is for how long a gateway counts as running after it was last heard of.
const GatewayLife = 30 * time.Second

// Home is a location as one gateway reaches it.
type Home struct {
	Location string `json:"location"`
	// Identity is the same for all who reach the same storage, such as a disk's id or a bucket's name.
	Identity string `json:"identity"`
}

// Gateway is a process that reads and writes blobs.
type Gateway struct {
	// Name tells an operator which one it is.
	Name string
	// Pools has the home of each pool. Every location is also a pool of its own name.
	Pools map[string]Home
}

// UnreachableError means that data lives, or would live, where a gateway cannot reach it.
type UnreachableError struct {
	Gateway string
	// Bucket is empty if no bucket lives there now, but versions still have their bytes there.
	Bucket string
	Pool   string
	// Want is where the data is. Have is what the gateway has for the pool, or zero.
	Want, Have Home
}

func (e *UnreachableError) Error() string {
	what := "stored versions have their bytes"
	if e.Bucket != "" {
		what = fmt.Sprintf("the bucket %q lives", e.Bucket)
	}
	if e.Have == (Home{}) {
		return fmt.Sprintf("%s in %q, which the config of the gateway %s does not have", what, e.Pool, e.Gateway)
	}
	return fmt.Sprintf("%s in %q, on %s, which the gateway %s cannot reach: it has %s there", what, e.Pool, e.Want.Identity, e.Gateway, e.Have.Identity)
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

// Attach makes this process a gateway. It fails with an *UnreachableError if any data lives where
// the gateway cannot reach it, since it would lose writes there and take blobs for missing.
func (s *Store) Attach(ctx context.Context, gateway Gateway) error {
	bound, err := s.read(ctx).homes()
	if err != nil {
		return err
	}
	for location, identity := range bound {
		if have := gateway.Pools[location]; have.Identity != identity {
			if err := s.checkVacated(ctx, gateway, Home{Location: location, Identity: identity}); err != nil {
				return err
			}
		}
	}
	return s.attach(ctx, s.clock.name(), gateway)
}

// checkVacated refuses a home that the gateway cannot reach, unless no version needs it. That may read
// every copy, so a home that nothing uses any more is forgotten, and the next start is quick.
func (s *Store) checkVacated(ctx context.Context, gateway Gateway, home Home) error {
	var bucket string
	needed, err := s.read(ctx).get(`SELECT b.bucket FROM copies c {lookup blobs b: b.name = c.blob}
		WHERE c.location = $1 AND c.backend_key <> '' AND b.refs > 0 LIMIT 1`, home.Location).found(&bucket)
	if err != nil {
		return err
	}
	if needed {
		if _, err := s.Bucket(ctx, bucket); err != nil {
			bucket = "" // the blob was copied out of a bucket that has gone since
		}
		return &UnreachableError{Gateway: gateway.Name, Bucket: bucket, Pool: home.Location, Want: home, Have: gateway.Pools[home.Location]}
	}
	return s.update(ctx, func(t *tx) error {
		if err := t.lockTopology(); err != nil {
			return err
		}
		others, err := t.otherGateways("")
		if err != nil || slices.ContainsFunc(others, func(other Gateway) bool { return other.Pools[home.Location] == home }) {
			return err
		}
		pools, err := t.inhabitedPools()
		if err != nil || slices.ContainsFunc(pools, func(p inhabited) bool { return gateway.Pools[p.pool].Location == home.Location }) {
			return err
		}
		return t.run(`DELETE FROM homes WHERE location = $1 AND identity = $2`, home.Location, home.Identity)
	})
}

// Heartbeat keeps this gateway counted as running. Call it well within GatewayLife. It fails with an
// *UnreachableError if a bucket was made beyond its reach while it was not heard of.
func (s *Store) Heartbeat(ctx context.Context) error {
	id, gateway := s.attachment.get()
	if id == "" || !s.traits.shared {
		return nil
	}
	return s.attach(ctx, id, gateway)
}

func (s *Store) attach(ctx context.Context, id string, gateway Gateway) error {
	var foreign []string
	var others []Gateway
	err := s.update(ctx, func(t *tx) error {
		if err := t.lockTopology(); err != nil {
			return err
		}
		pools, err := t.inhabitedPools()
		if err != nil {
			return err
		}
		bound, err := t.homes()
		if err != nil {
			return err
		}
		if others, err = t.otherGateways(id); err != nil {
			return err
		}
		for _, p := range pools {
			have, configured := gateway.Pools[p.pool]
			identity, isBound := bound[have.Location]
			rival := slices.IndexFunc(others, func(other Gateway) bool { return other.Pools[p.pool] != have })
			switch {
			case configured && rival >= 0:
				// A pool may be given another location, but not while a gateway still writes to the old one.
				return &UnreachableError{Gateway: gateway.Name, Bucket: p.bucket, Pool: p.pool, Want: others[rival].Pools[p.pool], Have: have}
			case !configured, isBound && identity != have.Identity:
				return &UnreachableError{Gateway: gateway.Name, Bucket: p.bucket, Pool: p.pool, Want: Home{have.Location, identity}, Have: have}
			case !isBound:
				err = t.bind(have)
			}
			if err != nil {
				return err
			}
		}
		foreign = slices.DeleteFunc(slices.Collect(maps.Keys(bound)), func(location string) bool { return gateway.Pools[location].Identity == bound[location] })
		if !s.traits.shared {
			return nil
		}
		if err := t.run(`DELETE FROM gateways WHERE seen < $1`, t.now.Add(-GatewayLife).UnixMilli()); err != nil {
			return err
		}
		return t.run(`INSERT INTO gateways (id, name, pools, seen) VALUES ($1, $2, $3, $4) ON CONFLICT (id) DO UPDATE SET seen = $4`,
			id, gateway.Name, string(encode(gateway.Pools)), t.now.UnixMilli())
	})
	if err == nil {
		s.attachment.mu.Lock()
		defer s.attachment.mu.Unlock()
		s.attachment.id, s.attachment.gateway, s.attachment.foreign, s.attachment.others = id, gateway, foreign, len(others)
	}
	return err
}

// Gateways returns how many gateways were running at this one's last heartbeat, itself included.
func (s *Store) Gateways() int {
	s.attachment.mu.Lock()
	defer s.attachment.mu.Unlock()
	return s.attachment.others + 1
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

// settleIn binds a new bucket's pool to this gateway's home for it, if every running gateway has the same.
func (t *tx) settleIn(bucket, pool string) error {
	id, gateway := t.store.attachment.get()
	if id == "" {
		return nil
	}
	others, err := t.otherGateways(id)
	if err != nil {
		return err
	}
	home := gateway.Pools[pool]
	for _, other := range others {
		if other.Pools[pool] != home {
			return &UnreachableError{Gateway: other.Name, Bucket: bucket, Pool: pool, Want: home, Have: other.Pools[pool]}
		}
	}
	bound, err := t.homes()
	if err != nil {
		return err
	}
	if identity, isBound := bound[home.Location]; isBound && identity != home.Identity {
		// The name may pass to our storage only if no bucket lives under it.
		pools, err := t.inhabitedPools()
		if err != nil {
			return err
		}
		for _, p := range pools {
			if gateway.Pools[p.pool].Location == home.Location {
				return &UnreachableError{Gateway: gateway.Name, Bucket: p.bucket, Pool: p.pool, Want: Home{home.Location, identity}, Have: home}
			}
		}
	}
	return t.bind(home)
}

// checkHome refuses to reserve names on storage that is not what the metadata knows by that name.
func (t *tx) checkHome(pool string) error {
	id, gateway := t.store.attachment.get()
	if id == "" {
		return nil
	}
	bound, err := t.homes()
	if have := gateway.Pools[pool]; err == nil && bound[have.Location] != have.Identity {
		return &UnreachableError{Gateway: gateway.Name, Pool: pool, Want: Home{have.Location, bound[have.Location]}, Have: have}
	}
	return err
}

// inhabited is a pool, and one of the buckets that live in it.
type inhabited struct{ pool, bucket string }

func (s session) inhabitedPools() ([]inhabited, error) {
	return list(s, func(r scanner) (p inhabited, err error) {
		err = r.Scan(&p.pool, &p.bucket)
		return p, err
	}, `SELECT pool, MIN(name) FROM buckets GROUP BY pool`)
}

func (t *tx) otherGateways(id string) ([]Gateway, error) {
	return list(t.session, func(r scanner) (g Gateway, err error) {
		err = r.Scan(&g.Name, fromJSON(&g.Pools))
		return g, err
	}, `SELECT name, pools FROM gateways WHERE id <> $1 AND seen >= $2 ORDER BY id`, id, t.now.Add(-GatewayLife).UnixMilli())
}
