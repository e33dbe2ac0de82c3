package metadata

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/afterbeat/afterbeat/schemas"
)

// Admission is a node that an operator has made a member of a pool.
type Admission struct {
	Pool string
	schemas.Member
	// Limit is in bytes, or 0 for none.
	Limit int64
}

// NodeIdentity returns the identity of a node's location.
func NodeIdentity(name string) string { return "node " + name }

// Admissions returns those of all pools, each pool's in the order in which they were made.
func (s *Store) Admissions(ctx context.Context) ([]Admission, error) { return s.read(ctx).admissions() }

func (s session) admissions() ([]Admission, error) {
	return list(s, func(r scanner) (a Admission, err error) {
		err = r.Scan(&a.Pool, &a.Location, &a.Weight, &a.Zone, &a.Limit)
		return a, err
	}, `SELECT pool, node, weight, zone, size_limit FROM admissions ORDER BY pool, version`)
}

// WithAdmitted returns a pool's map with the nodes that were admitted to it.
func WithAdmitted(pool string, m schemas.PoolMap, admissions []Admission) schemas.PoolMap {
	for _, a := range admissions {
		if a.Pool == pool && !m.Has(a.Location) {
			m.Members = append(slices.Clip(m.Members), a.Member)
		}
	}
	return m
}

// withAdmitted returns a gateway as it is once it has taken up the admissions. One that does not gossip reaches none of them.
func (g Gateway) withAdmitted(admissions []Admission) Gateway {
	if len(admissions) == 0 {
		return g
	}
	g.Homes, g.Pools = maps.Clone(g.Homes), maps.Clone(g.Pools)
	for name, m := range g.Pools {
		g.Pools[name] = WithAdmitted(name, m, admissions)
	}
	for _, a := range admissions {
		if g.Gossips && g.Homes[a.Location] == "" {
			g.Homes[a.Location] = NodeIdentity(a.Location)
		}
	}
	return g
}

// attached returns this process's gateway, with the admissions.
func (t *tx) attached() (id string, gateway Gateway, err error) {
	id, gateway = t.store.attachment.get()
	if id == "" {
		return "", gateway, nil
	}
	admissions, err := t.admissions()
	return id, gateway.withAdmitted(admissions), err
}

// NodeError means that a node cannot be, or stay, what it is asked to.
type NodeError struct{ Message string }

func (e *NodeError) Error() string { return e.Message }

func nodeErrorf(format string, args ...any) error { return &NodeError{fmt.Sprintf(format, args...)} }

// takes refuses a node that a gateway, as its config has it, could not serve.
func (g Gateway) takes(a Admission) error {
	_, named := g.Pools[a.Location]
	switch {
	case !g.Gossips:
		return nodeErrorf("the gateway %s cannot reach the node %q: give it AFTERBEAT_GOSSIP_KEY and AFTERBEAT_GOSSIP_JOIN", g.Name, a.Location)
	case named && g.Homes[a.Location] != NodeIdentity(a.Location):
		return nodeErrorf("the node %q has the name of a location or pool of the gateway %s: rename one of them", a.Location, g.Name)
	}
	return nil
}

// checkAdmissions refuses a starting gateway that could not serve the admitted nodes. A member that its config lists passes to the config.
func (t *tx) checkAdmissions(gateway Gateway) error {
	admissions, err := t.admissions()
	for _, a := range admissions {
		if err == nil {
			err = gateway.takes(a)
		}
		if err == nil && gateway.Pools[a.Pool].Has(a.Location) {
			err = t.run(`DELETE FROM admissions WHERE pool = $1 AND node = $2`, a.Pool, a.Location)
		}
	}
	return err
}

// AdmitNode makes a node, which runs in a zone on a disk, a member of a pool, or changes it. It raises the version of each
// map that this changes, and so none if it is a repeat. A name that has copies on another disk goes on standing for that.
func (s *Store) AdmitNode(ctx context.Context, node, zone, disk string, request schemas.Admission) error {
	return s.update(ctx, func(t *tx) error {
		if err := t.lockTopology(); err != nil {
			return err
		}
		before, err := t.admissions()
		if err != nil {
			return err
		}
		a, known := Admission{Pool: request.Pool, Member: schemas.Member{Location: node, Weight: 1, Zone: zone}}, false
		for _, old := range before {
			if old.Location != node {
				continue
			}
			if a.Limit, known = old.Limit, true; old.Pool == a.Pool {
				a.Weight = old.Weight
			}
		}
		a.Weight, a.Limit = *cmp.Or(request.Weight, &a.Weight), *cmp.Or(request.LimitBytes, &a.Limit)
		if slices.Contains(before, a) {
			return nil
		}
		id, gateway := t.store.attachment.get()
		others, err := t.configuredGateways(id)
		for _, g := range append(others, gateway) {
			err = cmp.Or(err, g.takes(a))
		}
		if err == nil && !known {
			err = t.bindNode(gateway.withAdmitted(before), node, disk)
		}
		if err != nil {
			return err
		}
		return t.saveAdmission(a, before)
	})
}

func (t *tx) saveAdmission(a Admission, before []Admission) error {
	for _, old := range before {
		if old.Location == a.Location && old.Pool != a.Pool && old.Zone != a.Zone {
			if err := t.raiseVersion(old.Pool); err != nil {
				return err
			}
		}
	}
	if err := t.raiseVersion(a.Pool); err != nil {
		return err
	}
	err := t.run(`INSERT INTO admissions (pool, node, version, weight, zone, size_limit) VALUES ($1, $2, (SELECT version FROM pools WHERE name = $1), $3, '', 0)
		ON CONFLICT (pool, node) DO UPDATE SET weight = $3`, a.Pool, a.Location, a.Weight)
	if err != nil {
		return err
	}
	return t.run(`UPDATE admissions SET zone = $2, size_limit = $3 WHERE node = $1`, a.Location, a.Zone, a.Limit)
}

func (t *tx) raiseVersion(pool string) error {
	return t.run(`UPDATE pools SET version = version + 1, changed = $2 WHERE name = $1`, pool, t.now.UnixMilli())
}

// bindNode gives a name to a node that is in no pool by admission.
func (t *tx) bindNode(gateway Gateway, node, disk string) error {
	var identity, had string
	bound, err := t.get(`SELECT identity, disk FROM homes WHERE location = $1`, node).found(&identity, &had)
	if err != nil {
		return err
	}
	_, needed, err := t.needs(gateway, node)
	switch ours := identity == NodeIdentity(node); {
	case err != nil:
	case bound && needed && !ours:
		err = nodeErrorf("the name %q stands for %s, which still has copies: rename the node", node, identity)
	case bound && !needed && (!ours || had != disk):
		err = t.unbind(node)
	}
	if err == nil {
		err = t.bind(node, NodeIdentity(node))
	}
	if err == nil && gateway.Homes[node] == "" {
		err = t.run(`INSERT INTO locations (name) VALUES ($1) ON CONFLICT (name) DO UPDATE SET state = 'active', down_since = 0, error = ''`, node)
	}
	if err == nil {
		err = t.run(`UPDATE homes SET admitted = TRUE WHERE location = $1`, node)
	}
	if err != nil {
		return err
	}
	return t.bindDisk(node, disk)
}

// everAdmitted returns the locations that are, or were, members by admission.
func (s session) everAdmitted() ([]string, error) {
	return list(s, scanOne[string], `SELECT location FROM homes WHERE admitted`)
}

// BindDisk makes a node's name stand for a disk, unless it stands for one, or no bucket has lived there.
func (s *Store) BindDisk(ctx context.Context, node, disk string) error {
	return s.update(ctx, func(t *tx) error {
		if err := t.lockTopology(); err != nil {
			return err
		}
		return t.bindDisk(node, disk)
	})
}

func (t *tx) bindDisk(node, disk string) error {
	if err := t.checkDiskIsFree(node, disk); err != nil {
		return err
	}
	return t.run(`UPDATE homes SET disk = $2 WHERE location = $1 AND disk = ''`, node, disk)
}

// checkDiskIsFree refuses storage under a second name, where two copies would be one.
func (t *tx) checkDiskIsFree(node, disk string) error {
	var other string
	taken, err := t.get(`SELECT location FROM homes WHERE location <> $1 AND (disk = $2 OR identity = $2)`, node, disk).found(&other)
	if taken {
		return nodeErrorf("the node %q has the disks of the location %q: give it its own", node, other)
	}
	return err
}

// ReplaceDisk makes a node's name stand for another disk, which gets a marker of its own. It first writes off
// the copies on the old, and returns how many were good.
func (s *Store) ReplaceDisk(ctx context.Context, node, disk string) (disowned schemas.Amount, err error) {
	err = s.update(ctx, func(t *tx) error {
		if err := t.checkDiskIsFree(node, disk); err != nil {
			return err
		}
		// A write that has reached the old disk could otherwise commit behind Disown, and count on the new one.
		if other, err := t.get(`SELECT 1 FROM homes WHERE location = $1 AND disk <> $2`, node, disk).found(new(int)); !other {
			return err
		}
		return t.revoke(node)
	})
	if err != nil {
		return disowned, err
	}
	if disowned, err = s.Disown(ctx, node); err != nil {
		return disowned, err
	}
	return disowned, s.update(ctx, func(t *tx) error {
		return t.run(`UPDATE homes SET disk = $2, marker = '' WHERE location = $1`, node, disk)
	})
}

// Disks returns the disk that each node's name stands for, or empty if it stands for none yet.
func (s *Store) Disks(ctx context.Context) (map[string]string, error) {
	disks, q := map[string]string{}, s.read(ctx)
	return disks, q.query(q.ctx, `SELECT location, disk FROM homes WHERE disk <> ''`, nil, func(r scanner) error {
		var location, disk string
		err := r.Scan(&location, &disk)
		disks[location] = disk
		return err
	})
}

// DismissNode takes a node out of all pools that it was admitted to. Its copies stay recorded until healing has made
// others, and its name stands for the same disk, so that to admit it again undoes this. allow may refuse: it is given the
// pools and locations as they are, and where the blobs lie.
func (s *Store) DismissNode(ctx context.Context, node string, allow func([]Pool, []Location, []Placement) error) error {
	return s.update(ctx, func(t *tx) error {
		if err := t.lockTopology(); err != nil {
			return err
		}
		// No gateway could read what a write under way would commit there. One that the config lists stays a location.
		if _, gateway := t.store.attachment.get(); gateway.Homes[node] == "" {
			if err := t.revoke(node); err != nil {
				return err
			}
		}
		admissions, err := t.admissions()
		if err != nil {
			return err
		}
		pools, poolsErr := t.pools()
		locations, locationsErr := t.locations()
		placements, placementsErr := t.placements()
		if err = cmp.Or(poolsErr, locationsErr, placementsErr); err == nil {
			err = allow(pools, locations, placements)
		}
		for _, a := range admissions {
			if err == nil && a.Location == node {
				err = t.raiseVersion(a.Pool)
			}
		}
		if err != nil {
			return err
		}
		return t.run(`DELETE FROM admissions WHERE node = $1`, node)
	})
}

// Unbalanced records that a pool needs a rebalance, although its map has not changed.
func (s *Store) Unbalanced(ctx context.Context, pool string) error {
	return s.update(ctx, func(t *tx) error { return t.run(`UPDATE pools SET balanced = version - 1 WHERE name = $1`, pool) })
}
