package metadata

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/afterbeat/afterbeat/schemas"
)

// UnreachableError means that data lives, or would live, where a gateway cannot reach it.
type UnreachableError struct {
	Gateway string
	// Bucket is empty if no bucket lives there now, but versions still have their bytes there.
	Bucket string
	Pool   string
	// Want is the identity of the storage that has the data, and Have what the gateway has in its place. Both are
	// empty if the trouble is with the pool as a whole.
	Location, Want, Have string
	// Rival is a running gateway that has another map of the pool.
	Rival string
}

func (e *UnreachableError) Error() string {
	what := "stored versions have their bytes"
	if e.Bucket != "" {
		what = fmt.Sprintf("the bucket %q lives", e.Bucket)
	}
	switch {
	case e.Rival != "":
		return fmt.Sprintf("%s in %q, which the gateways %s and %s define differently", what, e.Pool, e.Gateway, e.Rival)
	case e.Location == "":
		return fmt.Sprintf("%s in %q, which the config of the gateway %s does not have", what, e.Pool, e.Gateway)
	case e.Have == "":
		return fmt.Sprintf("%s in %q, and has sole copies on the location %q, which the config of the gateway %s does not have", what, e.Pool, e.Location, e.Gateway)
	default:
		return fmt.Sprintf("%s in %q, on %s, which the gateway %s cannot reach: it has %s there", what, e.Pool, e.Want, e.Gateway, e.Have)
	}
}

// checkSoleCopies refuses a gateway whose config has dropped the only good copies of some blob.
func (s *Store) checkSoleCopies(ctx context.Context, gateway Gateway) error {
	q := s.read(ctx)
	bound, err := q.homes()
	if err != nil {
		return err
	}
	placements, err := q.placements()
	if err != nil {
		return err
	}
	admitted, err := q.everAdmitted()
	if err != nil {
		return err
	}
	for _, p := range placements {
		// A member that has been replaced is one that is down, until an operator accepts the loss. A node
		// that was taken out can be admitted again only by a gateway that runs.
		if !p.Used || len(p.On) == 0 || slices.ContainsFunc(p.On, func(location string) bool {
			return gateway.reaches(location, bound) || gateway.Pools[p.Pool].Has(location) || slices.Contains(admitted, location)
		}) {
			continue
		}
		// Any gateway can read a body in the metadata.
		var bucket string
		needed, err := q.get(`SELECT bucket FROM blobs b WHERE pool = $1 AND placed = $2 AND refs > 0
			AND (SELECT 1 FROM copies WHERE blob = b.name AND name = '' AND object IS NULL AND NOT damaged LIMIT 1) IS NULL LIMIT 1`, p.Pool, joinPlaced(p.On)).found(&bucket)
		if err != nil {
			return err
		}
		if needed {
			if _, err := s.Bucket(ctx, bucket); err != nil {
				bucket = "" // the blob was copied out of a bucket that has gone since
			}
			return gateway.lacks(Inhabited{Pool: p.Pool, Bucket: bucket}, p.On[0], bound[p.On[0]])
		}
	}
	return nil
}

func (g Gateway) reaches(location string, bound map[string]string) bool {
	identity, isBound := bound[location]
	return g.Homes[location] != "" && (!isBound || identity == g.Homes[location])
}

func (g Gateway) lacks(p Inhabited, location, identity string) *UnreachableError {
	return &UnreachableError{Gateway: g.Name, Bucket: p.Bucket, Pool: p.Pool, Location: location, Want: identity, Have: g.Homes[location]}
}

// saveConfig records a starting gateway's maps.
func (t *tx) saveConfig(gateway Gateway) error {
	for _, name := range slices.Sorted(maps.Keys(gateway.Pools)) {
		if err := t.saveMap(name, gateway.Pools[name]); err != nil {
			return err
		}
	}
	return t.checkAdmissions(gateway)
}

// freeNames frees the names of the locations that nothing needs any more.
func (t *tx) freeNames(gateway Gateway, others []Gateway) error {
	bound, err := t.homes()
	if err != nil {
		return err
	}
	for _, location := range slices.Sorted(maps.Keys(bound)) {
		if gateway.reaches(location, bound) || slices.ContainsFunc(others, func(other Gateway) bool { return other.reaches(location, bound) }) {
			continue
		}
		if _, needed, err := t.needs(gateway, location); err != nil {
			return err
		} else if needed {
			continue
		}
		if err := t.unbind(location); err != nil {
			return err
		}
		if err := t.run(`UPDATE locations SET state = 'active', down_since = 0, error = '' WHERE name = $1`, location); err != nil {
			return err
		}
	}
	return nil
}

// needs reports whether a location holds good copies, or a bucket lives in a pool that has it.
func (t *tx) needs(gateway Gateway, location string) (by Inhabited, needed bool, err error) {
	pools, err := t.inhabitedPools()
	if at := slices.IndexFunc(pools, func(p Inhabited) bool { return gateway.Pools[p.Pool].Has(location) }); at >= 0 {
		return pools[at], true, nil
	} else if err != nil {
		return by, false, err
	}
	placements, err := t.placements()
	if at := slices.IndexFunc(placements, func(p Placement) bool { return p.Used && slices.Contains(p.On, location) }); at >= 0 {
		return Inhabited{Pool: placements[at].Pool}, true, nil
	}
	return by, false, err
}

// checkInhabited refuses a gateway that could not serve every bucket, binds the locations that buckets
// live on, and returns all that are bound.
func (t *tx) checkInhabited(gateway Gateway, others []Gateway) (map[string]string, error) {
	pools, err := t.inhabitedPools()
	if err != nil {
		return nil, err
	}
	bound, err := t.homes()
	if err != nil {
		return nil, err
	}
	for _, p := range pools {
		m, configured := gateway.Pools[p.Pool]
		if !configured {
			return nil, &UnreachableError{Gateway: gateway.Name, Bucket: p.Bucket, Pool: p.Pool}
		}
		for _, other := range others {
			if err := gateway.agreesWith(other, p); err != nil {
				return nil, err
			}
		}
		if len(m.Members) > 0 && !slices.ContainsFunc(m.Members, func(member schemas.Member) bool { return gateway.reaches(member.Location, bound) }) {
			return nil, gateway.lacks(p, m.Members[0].Location, bound[m.Members[0].Location])
		}
		for _, member := range m.Members {
			if _, isBound := bound[member.Location]; !isBound {
				bound[member.Location] = gateway.Homes[member.Location]
				if err := t.bind(member.Location, bound[member.Location]); err != nil {
					return nil, err
				}
			}
		}
	}
	return bound, nil
}

// agreesWith refuses a gateway that would put a pool's copies where another cannot read them, or the other way round.
func (g Gateway) agreesWith(other Gateway, p Inhabited) error {
	ours, theirs := g.Pools[p.Pool], other.Pools[p.Pool]
	if ours.Placement != theirs.Placement || ours.Factor != theirs.Factor || !slices.Equal(ours.Members, theirs.Members) {
		return &UnreachableError{Gateway: g.Name, Bucket: p.Bucket, Pool: p.Pool, Rival: other.Name}
	}
	for _, member := range ours.Members {
		if identity := other.Homes[member.Location]; identity != g.Homes[member.Location] {
			return g.lacks(p, member.Location, identity)
		}
	}
	return nil
}

// settleIn binds the locations of a new bucket's pool to this gateway's storage, if every running gateway has the same.
func (t *tx) settleIn(bucket, pool string) error {
	id, gateway, err := t.attached()
	if err != nil || id == "" {
		return err
	}
	others, err := t.otherGateways(id)
	if err != nil {
		return err
	}
	for _, other := range others {
		if err := other.agreesWith(gateway, Inhabited{Pool: pool, Bucket: bucket}); err != nil {
			return err
		}
	}
	bound, err := t.homes()
	if err != nil {
		return err
	}
	members := gateway.Pools[pool].Members
	reachable := slices.ContainsFunc(members, func(member schemas.Member) bool { return gateway.reaches(member.Location, bound) })
	for _, member := range members {
		if !gateway.reaches(member.Location, bound) {
			// The name may pass to our storage only if nothing needs what it stands for.
			switch by, needed, err := t.needs(gateway, member.Location); {
			case err != nil:
				return err
			case needed && reachable:
				continue
			case needed:
				return gateway.lacks(by, member.Location, bound[member.Location])
			}
			if err := t.unbind(member.Location); err != nil {
				return err
			}
		}
		if err := t.bind(member.Location, gateway.Homes[member.Location]); err != nil {
			return err
		}
	}
	return nil
}

// checkHome refuses to reserve names on storage that is not what the metadata knows by that name.
func (t *tx) checkHome(location string) error {
	id, gateway, err := t.attached()
	if err != nil || id == "" {
		return err
	}
	bound, err := t.homes()
	if err == nil && bound[location] != gateway.Homes[location] {
		return gateway.lacks(Inhabited{Pool: location}, location, bound[location])
	}
	return err
}

// Rebind makes a location's name stand for this gateway's storage. Call Disown first.
func (s *Store) Rebind(ctx context.Context, location string) error {
	id, gateway := s.attachment.get()
	err := s.update(ctx, func(t *tx) error {
		if err := t.lockTopology(); err != nil {
			return err
		}
		if err := t.unbind(location); err != nil {
			return err
		}
		return t.bind(location, gateway.Homes[location])
	})
	if err != nil {
		return err
	}
	return s.attach(ctx, id, gateway, s.Now(), false)
}
