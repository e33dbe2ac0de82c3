package blobs

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/internal/health"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// RefreshInterval is how often Refresh is to be called.
const RefreshInterval = time.Second

// topology is what the metadata said about pools and locations at one time. It never changes.
type topology struct {
	read       time.Time
	pools      map[string]metadata.Pool
	locations  map[string]metadata.Location
	placements []metadata.Placement
	inhabited  []metadata.Inhabited
	admissions []metadata.Admission
	// outsiders has, for each pool, the locations that hold its copies and are no members.
	outsiders map[string][]string
}

// Refresh takes up what other gateways have changed: the maps, the locations' states, and their use.
func (b *Blobs) Refresh(ctx context.Context) error { return b.refreshBy(ctx, time.Now()) }

// refreshBy is Refresh, unless one has begun since a time.
func (b *Blobs) refreshBy(ctx context.Context, since time.Time) (err error) {
	b.refreshing.Lock()
	defer b.refreshing.Unlock()
	if b.topology.Load().read.After(since) {
		return nil
	}
	t := &topology{read: time.Now(), pools: map[string]metadata.Pool{}, locations: map[string]metadata.Location{}, outsiders: map[string][]string{}}
	written := map[string]int64{}
	for name, h := range b.known() {
		written[name] = h.space.written()
	}
	// Versions come first. If the states are newer than they are, a removal under them fails its check.
	pools, err := b.metadata.Pools(ctx)
	if err != nil {
		return err
	}
	if err := b.takeUpNodes(ctx, t); err != nil {
		return err
	}
	locations, err := b.metadata.Locations(ctx)
	if err != nil {
		return err
	}
	if t.placements, err = b.metadata.Placements(ctx); err != nil {
		return err
	}
	if t.inhabited, err = b.metadata.InhabitedPools(ctx); err != nil {
		return err
	}
	for _, pool := range pools {
		t.pools[pool.Name] = pool
	}
	for _, location := range locations {
		t.locations[location.Name] = location
	}
	used := map[string]int64{}
	for _, p := range t.placements {
		for _, name := range p.On {
			if used[name] += p.Bytes; p.Used && !b.config(t, p.Pool).Has(name) && !slices.Contains(t.outsiders[p.Pool], name) {
				t.outsiders[p.Pool] = append(t.outsiders[p.Pool], name)
			}
		}
	}
	for name, h := range b.known() {
		h.space.set(used[name], written[name])
	}
	b.topology.Store(t)
	return nil
}

// config returns a pool's config, with the nodes that have been admitted to it.
func (b *Blobs) config(t *topology, name string) placement.Config {
	config := b.pools[name]
	config.PoolMap = metadata.WithAdmitted(name, config.PoolMap, t.admissions)
	return config
}

// Pool returns a pool as of the last Refresh, with this gateway's own view of health and use.
func (b *Blobs) Pool(name string) (placement.Pool, error) {
	if _, ok := b.pools[name]; !ok {
		return placement.Pool{}, notConfigured(name)
	}
	t, now := b.topology.Load(), b.metadata.Now()
	config := b.config(t, name)
	pool := placement.Pool{Config: config, Version: t.pools[name].Version, Locations: make([]placement.Location, 0, len(config.Members)+len(t.outsiders[name]))}
	add := func(member schemas.Member, state schemas.LocationState) {
		name := member.Location
		l := placement.Location{Name: name, State: state, Weight: member.Weight, Zone: member.Zone, Open: true, Lost: true}
		if h, ok := b.current(name); ok && (member.Weight > 0 || !b.metadata.IsForeign(name)) {
			down := t.locations[name].DownSince
			l.Capacity, l.Open = h.limit.Load(), h.breaker.Bars(health.Write) != nil || !down.IsZero() || h.shunned() != nil
			l.Used, l.Full = h.space.use(now)
			l.Lost = !down.IsZero() && config.UnhealthyThreshold > 0 && now.Sub(down) > config.UnhealthyThreshold
		}
		pool.Locations = append(pool.Locations, l)
	}
	for _, member := range config.Members {
		add(member, cmp.Or(t.locations[member.Location].State, schemas.LocationActive))
	}
	for _, outsider := range t.outsiders[name] {
		add(schemas.Member{Location: outsider}, schemas.LocationDraining)
	}
	return pool, nil
}

// Pools returns the pools that buckets live in, that the config defines or that have admitted nodes, by name.
func (b *Blobs) Pools() (pools []placement.Pool) {
	t := b.topology.Load()
	for _, name := range b.PoolNames() {
		if slices.ContainsFunc(t.inhabited, func(p metadata.Inhabited) bool { return p.Pool == name }) ||
			slices.ContainsFunc(b.options.Pools, func(p placement.Config) bool { return p.Name == name }) ||
			len(b.config(t, name).Members) > len(b.pools[name].Members) {
			pool, _ := b.Pool(name) // the name is one of ours
			pools = append(pools, pool)
		}
	}
	return pools
}

// Placements returns those of a pool's blobs that are in use, as of the last Refresh.
func (b *Blobs) Placements(pool string) (placements []metadata.Placement) {
	for _, p := range b.topology.Load().placements {
		if p.Pool == pool && p.Used {
			placements = append(placements, p)
		}
	}
	return placements
}

// Gone reports whether a pool has left a location that this gateway cannot reach, so that its copies can only be forgotten.
func (b *Blobs) Gone(pool placement.Pool, location string) bool {
	_, configured := b.current(location)
	return !pool.Has(location) && (!configured || b.metadata.IsForeign(location))
}

// Movable returns the locations that copies may be moved to or from, sorted.
func (b *Blobs) Movable() (locations []string) {
	for _, pool := range b.Pools() {
		for _, l := range pool.Locations {
			if len(pool.Locations) > 1 && !b.Gone(pool, l.Name) {
				locations = append(locations, l.Name)
			}
		}
	}
	slices.Sort(locations)
	return slices.Compact(locations)
}

// Placed returns what placement needs to know of a blob.
func Placed(blob metadata.Blob) placement.Blob {
	placed := placement.Blob{Bucket: blob.Bucket, Key: blob.Key, Size: blob.Size, On: blob.On()}
	for _, c := range blob.Copies {
		if c.Object != "" {
			placed.Imported = append(placed.Imported, c.Location)
		}
	}
	return placed
}

// Missing returns where a blob is to be copied for its factor.
func Missing(pool placement.Pool, blob metadata.Blob) []string {
	if len(blob.On()) == 0 && len(blob.Copies) < 2 {
		return nil // there is nothing to copy it from
	}
	return pool.Missing(Placed(blob))
}
