// Package blobs owns the bytes of versions: it writes them with their checksums, reads them back
// checked, copies them between the locations of a pool, and removes those that are not needed.
package blobs

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/singleflight"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/node"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// What a read or a write fails with.
var (
	// ErrUnavailable means that a location did not do what it was asked, and no other could.
	ErrUnavailable = errors.New("the bytes' location is not available")
	// ErrDamaged means that stored bytes are missing or do not match their checksum.
	ErrDamaged = errors.New("the stored bytes are damaged")
	// ErrFull means that too few locations have room.
	ErrFull = errors.New("there is no room")
	// ErrWrongSize means that a body was not as long as declared.
	ErrWrongSize = errors.New("the body is not as long as declared")
)

const (
	// blockSize is how many bytes each CRC covers. With crcSize it is part of the stored format:
	// a blob's CRCs are the big-endian CRC-32C of each block, in order.
	blockSize = 256 << 10
	crcSize   = 4
	// inlineLimit is the largest body kept in the metadata, where it needs no sync of its own.
	inlineLimit = 64 << 10
)

// Location is a configured location that can hold copies.
type Location struct {
	Name  string
	Store backend.Store
	// Limit is in bytes, or 0 for none.
	Limit int64
	// Inline keeps small bodies in the metadata.
	Inline bool

	// Shelf is nil but for a remote bucket.
	Shelf backend.Shelf
	// BucketMatch means that a plain object there has its own key, and not BUCKET/KEY.
	BucketMatch bool
	// Shared means that its plain objects may be replicas, or another location's, and so are not to be imported.
	Shared bool
}

// Local returns the built-in location, which keeps its blobs in store.
func Local(store backend.Store) Location {
	return Location{Name: placement.LocalLocation, Store: store, Inline: true}
}

// Options configures Blobs.
type Options struct {
	Metadata *metadata.Store
	// Each of the Locations is also a pool of its own name.
	Locations []Location
	// Unless Pools has the default pool, that is the built-in location.
	Pools []placement.Config
	// Delay is for how long unused bytes are kept at least.
	Delay time.Duration
	// SpoolDir holds large bodies while they may have to go to another location. Empty is the system's.
	SpoolDir string
	// Nodes is nil for a gateway that does not gossip. Zone is the gateway's.
	Nodes *node.Fleet
	Zone  string
	Log   zerolog.Logger
}

// Blobs reads and writes the blobs of all pools. It is safe for concurrent use.
type Blobs struct {
	options  Options
	metadata *metadata.Store
	pools    map[string]placement.Config
	roster   atomic.Pointer[map[string]*home]
	names    reservations
	readers  readers
	crc      *crc32.Table
	blocks   sync.Pool
	// damageLog has room for a few damaged copies a minute.
	damageLog zerolog.Logger

	// spooled is the size of the bodies that have a spool.
	spooled atomic.Int64

	refreshing sync.Mutex
	topology   atomic.Pointer[topology]
	learning   singleflight.Group

	// stayedNarrow is how many blobs of each pool were in too few zones at the last look.
	respreading  sync.Mutex
	stayedNarrow map[string]int64
}

// New returns the blobs of the given pools.
func New(options Options) *Blobs {
	b := &Blobs{
		options:      options,
		metadata:     options.Metadata,
		pools:        map[string]placement.Config{placement.DefaultPool: poolOfOne(placement.DefaultPool, placement.LocalLocation)},
		stayedNarrow: map[string]int64{},
		names:        reservations{metadata: options.Metadata, life: lease + options.Delay, free: map[string][]string{}, taken: map[metadata.Stray]bool{}},
		crc:          crc32.MakeTable(crc32.Castagnoli),
		blocks:       sync.Pool{New: func() any { return new([blockSize]byte) }},
		damageLog:    options.Log.Sample(&zerolog.BurstSampler{Burst: damageLogBurst, Period: time.Minute}),
	}
	homes := map[string]*home{}
	for _, location := range options.Locations {
		homes[location.Name], b.pools[location.Name] = newHome(location), poolOfOne(location.Name, location.Name)
	}
	b.roster.Store(&homes)
	for _, pool := range options.Pools {
		b.pools[pool.Name] = pool
	}
	b.topology.Store(&topology{})
	return b
}

// poolOfOne has nowhere to put a replacement, so its copies always count.
func poolOfOne(name, location string) placement.Config {
	config := placement.NewConfig(name, location)
	config.UnhealthyThreshold = 0
	return config
}

// PoolNames returns the names of the pools, sorted.
func (b *Blobs) PoolNames() []string { return slices.Sorted(maps.Keys(b.pools)) }

// Location returns a location that is configured, or a node that is admitted.
func (b *Blobs) Location(name string) (Location, bool) {
	h, ok := b.find(name)
	if !ok {
		return Location{}, false
	}
	location := h.Location
	location.Limit = h.limit.Load()
	return location, true
}

// Attach makes this process a gateway under a name, as metadata.Store.Attach does.
func (b *Blobs) Attach(ctx context.Context, name string) error {
	gateway := metadata.Gateway{Name: name, Homes: map[string]string{}, Pools: map[string]schemas.PoolMap{}, Gossips: b.options.Nodes != nil}
	for _, location := range b.options.Locations {
		gateway.Homes[location.Name] = location.Store.Identity()
	}
	for name, pool := range b.pools {
		gateway.Pools[name] = pool.PoolMap
	}
	if err := b.metadata.Attach(ctx, gateway); err != nil {
		return err
	}
	return b.Refresh(ctx)
}

// KeepAlive tells the other gateways that this one runs, and keeps from collection what its reads and
// writes in progress need. Call it every KeepAliveInterval.
func (b *Blobs) KeepAlive(ctx context.Context) error {
	began := b.metadata.Now()
	if err := b.keep(ctx); err != nil {
		return err
	}
	return b.metadata.Heartbeat(ctx, began)
}

func (b *Blobs) keep(ctx context.Context) error {
	err := b.names.hold(ctx)
	for _, parts := range b.readers.open() {
		if err == nil {
			err = b.metadata.Linger(ctx, parts)
		}
	}
	return err
}

func (b *Blobs) home(name string) (*home, error) {
	h, ok := b.find(name)
	if !ok {
		return nil, notConfigured(name)
	}
	return h, nil
}

func notConfigured(name string) error {
	return fmt.Errorf("%w: %q is not in this gateway's config", ErrUnavailable, name)
}
