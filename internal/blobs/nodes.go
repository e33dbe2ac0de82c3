package blobs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/node"
	"github.com/afterbeat/afterbeat/internal/health"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// lookUpTimeout bounds the search for a location that another gateway may just have admitted.
	lookUpTimeout = 5 * time.Second
	// missedPings is how many in a row open a node's breaker.
	missedPings = 2
	// failingDistance is that of a copy whose location has just failed.
	failingDistance = 3
)

// known returns every location that this gateway has had. The map never changes, and a later one lacks none of its entries.
func (b *Blobs) known() map[string]*home { return *b.roster.Load() }

// current returns a location, unless it is a node that has been taken out.
func (b *Blobs) current(name string) (*home, bool) {
	h, ok := b.known()[name]
	return h, ok && !h.dismissed.Load()
}

// find is current for a name that comes from the metadata or a caller, and so may be newer than the last Refresh.
func (b *Blobs) find(name string) (*home, bool) {
	if _, ok := b.known()[name]; !ok && name != "" && b.options.Nodes != nil {
		ctx, cancel := context.WithTimeout(context.Background(), lookUpTimeout)
		defer cancel()
		_ = b.Refresh(ctx) // the location then stays unknown
	}
	return b.current(name)
}

// takeUpNodes makes the admitted nodes locations, and ties each node to its disk. The caller holds b.refreshing.
func (b *Blobs) takeUpNodes(ctx context.Context, t *topology) error {
	if b.options.Nodes == nil {
		return nil
	}
	admissions, err := b.metadata.Admissions(ctx)
	if err != nil {
		return err
	}
	disks, err := b.metadata.Disks(ctx)
	if err != nil {
		return err
	}
	homes := maps.Clone(b.known())
	for _, a := range admissions {
		if homes[a.Location] == nil {
			homes[a.Location] = newHome(Location{Name: a.Location, Store: b.options.Nodes.Store(a.Location)})
			homes[a.Location].admitted = true
		}
	}
	for name, h := range homes {
		at := slices.IndexFunc(admissions, func(a metadata.Admission) bool { return a.Location == name })
		if h.admitted && at >= 0 {
			h.limit.Store(admissions[at].Limit)
		}
		if h.node != nil && h.node.Pinned() != disks[name] {
			h.confirmed.Store(false)
			h.node.Pin(disks[name])
			b.names.drop(name)
		}
		if dismissed := h.admitted && at < 0; h.dismissed.Swap(dismissed) != dismissed {
			b.names.drop(name)
		}
	}
	t.admissions = admissions
	b.roster.Store(&homes)
	return nil
}

// bindNode ties a node that the config lists to the disk that it is first found with.
func (b *Blobs) bindNode(ctx context.Context, h *home) error {
	if h.node == nil || h.node.Pinned() != "" {
		return nil
	}
	seen := h.node.Sighting()
	if seen.Cause != nil {
		return b.observe(ctx, h, health.Read, seen.Cause)
	}
	err := b.metadata.BindDisk(ctx, h.Name, seen.Disk)
	if _, refused := errors.AsType[*metadata.NodeError](err); refused {
		return b.observe(ctx, h, health.Read, err)
	} else if err != nil {
		return err
	}
	return b.Refresh(ctx)
}

// acceptNode is Accept for a node.
func (b *Blobs) acceptNode(ctx context.Context, h *home) (disowned schemas.Amount, err error) {
	if err := b.Refresh(ctx); err != nil {
		return disowned, err
	}
	seen := h.node.Sighting()
	if seen.Health != schemas.NodeReplaced && !errors.Is(b.confirm(ctx, h), errWrongStorage) {
		return disowned, nil
	}
	if disowned, err = b.metadata.ReplaceDisk(ctx, h.Name, seen.Disk); err != nil {
		return disowned, err
	}
	return disowned, b.Refresh(ctx)
}

// shunned returns why requests are to go round a node, by what gossip and pings say, or nil.
func (h *home) shunned() error {
	if h.node == nil {
		return nil
	}
	if seen := h.node.Sighting(); seen.Cause != nil && (seen.Health != schemas.NodeSilent || seen.Missed >= missedPings) {
		return fmt.Errorf("%w: location %s: %s", ErrUnavailable, h.Name, seen.Cause.Error())
	}
	return nil
}

// nearestFirst orders the sources of a read.
func (b *Blobs) nearestFirst(sources []source) []source {
	return b.nearestTo(b.options.Zone, "", sources)
}

// nearestTo orders sources for a reader in a zone: this gateway, or else a node.
func (b *Blobs) nearestTo(zone, reader string, sources []source) []source {
	if len(sources) < 2 {
		return sources
	}
	failed := map[string]bool{}
	sources = placement.Prefer(zone, sources, func(s source) placement.Proximity {
		h := b.known()[s.Location]
		if h == nil || h.node == nil {
			return placement.Proximity{Self: true}
		}
		p := h.node.Sighting().Proximity()
		p.Self, failed[s.Location] = p.Self && reader == "", p.Failed
		return p
	})
	distance := func(s source) int {
		if failed[s.Location] {
			return max(b.distance(s.Copy), failingDistance)
		}
		return b.distance(s.Copy)
	}
	slices.SortStableFunc(sources, func(x, y source) int { return cmp.Compare(distance(x), distance(y)) })
	return sources
}

// digested is stat, with the digest if the location can take it where the bytes are.
func (b *Blobs) digested(ctx context.Context, h *home, blob metadata.Blob, c metadata.Copy) (backend.Stat, error) {
	if h.node == nil || c.Object != "" {
		return b.stat(ctx, h, blob, c)
	}
	watched, release := h.breaker.Watch(ctx, health.Read)
	defer release()
	stat, err := h.node.Digest(watched, c.Name)
	return stat, b.answered(watched, h, blob, err)
}

// Nodes returns the nodes that are locations, and the others that gossip has as alive.
func (b *Blobs) Nodes() schemas.NodeList {
	list := schemas.NodeList{Gossip: b.options.Nodes != nil, Nodes: []schemas.Node{}}
	if !list.Gossip {
		return list
	}
	names := slices.Concat(b.options.Nodes.Names(), slices.Collect(maps.Keys(b.known())))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		if h, ok := b.current(name); ok && h.node != nil {
			list.Nodes = append(list.Nodes, b.describe(h.node.Sighting()))
		} else if seen := b.Sighting(name); seen.Instance != "" && !seen.Failed {
			list.Nodes = append(list.Nodes, b.describe(seen))
		}
	}
	return list
}

// Sighting returns what gossip knows of a node, whatever its disk.
func (b *Blobs) Sighting(name string) node.Sighting {
	if b.options.Nodes == nil {
		return node.Sighting{Health: schemas.NodeUnknown, Cause: errors.New("this gateway does not gossip: give it AFTERBEAT_GOSSIP_KEY and AFTERBEAT_GOSSIP_JOIN")}
	}
	return b.options.Nodes.Store(name).Sighting()
}

// Greet returns a node that gossip has found, once it has answered this gateway.
func (b *Blobs) Greet(ctx context.Context, name string) (node.Sighting, error) {
	seen := b.Sighting(name)
	if seen.Instance == "" || seen.Failed {
		return seen, seen.Cause
	}
	return seen, b.options.Nodes.Ping(ctx, seen.Node)
}

func (b *Blobs) describe(seen node.Sighting) schemas.Node {
	described := schemas.Node{Node: seen.Name, Health: seen.Health, Zone: seen.Zone, URL: seen.URL, LatencySeconds: seen.Latency.Seconds(), Local: seen.Local, Pools: []string{}}
	if seen.Cause != nil {
		described.Error = seen.Cause.Error()
	}
	if h, ok := b.current(seen.Name); ok && h.node != nil {
		for _, pool := range b.Pools() {
			if pool.Has(seen.Name) {
				described.Pools = append(described.Pools, pool.Name)
			}
		}
	}
	return described
}

// Configured reports whether the config lists a location in a pool.
func (b *Blobs) Configured(pool, location string) bool { return b.pools[pool].Has(location) }
