// Package blobs owns the bytes of versions: it writes them with their checksums, reads them back
// checked, and removes those that nothing refers to.
package blobs

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/metadata"
)

// ErrUnavailable means that the location of a blob did not do what it was asked.
var ErrUnavailable = errors.New("the bytes' location is not available")

// The built-in pool and its location.
const (
	DefaultPool   = "default"
	LocalLocation = "local"
)

const (
	// blockSize is how many bytes each CRC covers. With crcSize it is part of the stored format:
	// a blob's CRCs are the big-endian CRC-32C of each block, in order.
	blockSize = 256 << 10
	crcSize   = 4
	// inlineLimit is the largest body kept in the metadata, where it needs no sync of its own.
	inlineLimit = 64 << 10
)

// Pool is where the blobs of a bucket live.
type Pool struct {
	Location string
	Store    backend.Store
	// Inline keeps small bodies in the metadata.
	Inline bool
}

// LocalPools returns the built-in pools, which keep their blobs in store. A caller may add more: each
// location must be a pool of its own name, and other pools may share it.
func LocalPools(store backend.Store) map[string]Pool {
	pool := Pool{Location: LocalLocation, Store: store, Inline: true}
	return map[string]Pool{DefaultPool: pool, LocalLocation: pool}
}

// Blobs reads and writes the blobs of all pools. It is safe for concurrent use.
type Blobs struct {
	metadata *metadata.Store
	pools    map[string]Pool
	homes    map[string]*homeState
	delay    time.Duration
	names    reservations
	crc      *crc32.Table
	blocks   sync.Pool
}

// New returns the blobs of the given pools. Unused ones are collected after delay, which is how
// long a read has to finish once its version is removed.
func New(store *metadata.Store, pools map[string]Pool, delay time.Duration) *Blobs {
	homes := map[string]*homeState{}
	for _, pool := range pools {
		homes[pool.Location] = &homeState{}
	}
	return &Blobs{
		homes:    homes,
		metadata: store,
		pools:    pools,
		delay:    delay,
		names:    reservations{metadata: store, free: map[string][]string{}, taken: map[string]bool{}},
		crc:      crc32.MakeTable(crc32.Castagnoli),
		blocks:   sync.Pool{New: func() any { return new([blockSize]byte) }},
	}
}

// Pools returns the names of the pools, sorted.
func (b *Blobs) Pools() []string { return slices.Sorted(maps.Keys(b.pools)) }

// Attach makes this process a gateway under a name, as metadata.Store.Attach does.
func (b *Blobs) Attach(ctx context.Context, name string) error {
	gateway := metadata.Gateway{Name: name, Pools: map[string]metadata.Home{}}
	for name, pool := range b.pools {
		gateway.Pools[name] = metadata.Home{Location: pool.Location, Identity: pool.Store.Identity()}
	}
	return b.metadata.Attach(ctx, gateway)
}

// KeepAlive tells the other gateways that this one runs, and renews the names of its writes in
// progress. Call it every KeepAliveInterval.
func (b *Blobs) KeepAlive(ctx context.Context) error {
	return errors.Join(b.metadata.Heartbeat(ctx), b.names.hold(ctx))
}

// pool returns a pool, or the pool of one that a location is.
func (b *Blobs) pool(name string) (Pool, error) {
	pool, ok := b.pools[name]
	if !ok {
		return Pool{}, fmt.Errorf("%w: %q is not in this gateway's config", ErrUnavailable, name)
	}
	return pool, nil
}
