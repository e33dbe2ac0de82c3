package blobs

import (
	"cmp"
	"context"
	"slices"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/metadata"
)

// known returns every location that this gateway has had. The map never changes, and a later one lacks none of its entries.
func (b *Blobs) known() map[string]*home { return b.homes }

// nearestFirst orders the sources of a read.
func (b *Blobs) nearestFirst(sources []source) []source {
	slices.SortStableFunc(sources, func(x, y source) int { return cmp.Compare(b.distance(x.Copy), b.distance(y.Copy)) })
	return sources
}

// digested is stat, with the digest if the location can take it where the bytes are.
func (b *Blobs) digested(ctx context.Context, h *home, blob metadata.Blob, c metadata.Copy) (backend.Stat, error) {
	return b.stat(ctx, h, blob, c)
}
