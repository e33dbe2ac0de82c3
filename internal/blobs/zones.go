package blobs

import (
	"context"
	"slices"

	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/schemas"
)

// narrow returns the blobs of a pool that are in fewer zones than they could be.
func (b *Blobs) narrow(pool placement.Pool) (narrow schemas.Amount) {
	for _, p := range b.Placements(pool.Name) {
		if pool.Narrow(p.On) {
			narrow.Add(p.Amount)
		}
	}
	return narrow
}

// respread asks for a rebalance once all locations are back from an outage in which blobs went round a zone. It asks again only
// if there are more of those than a rebalance has left, since a full zone keeps some narrow for good.
func (b *Blobs) respread(ctx context.Context) error {
	b.respreading.Lock()
	defer b.respreading.Unlock()
	t := b.topology.Load()
	for _, pool := range b.Pools() {
		stored := t.pools[pool.Name]
		if stored.Balanced != stored.Version || slices.ContainsFunc(pool.Locations, func(l placement.Location) bool { return l.Active() && l.Open }) {
			continue
		}
		count := b.narrow(pool).Count
		if count > b.stayedNarrow[pool.Name] {
			if err := b.metadata.Unbalanced(ctx, pool.Name); err != nil {
				return err
			}
		}
		b.stayedNarrow[pool.Name] = count
	}
	return nil
}
