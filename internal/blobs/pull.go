package blobs

import (
	"context"
	"errors"
	"fmt"

	"github.com/afterbeat/afterbeat/internal/backend/node"
	"github.com/afterbeat/afterbeat/internal/health"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// pullable returns the copies that a node could fetch a blob from, the nearest to it first.
func (b *Blobs) pullable(blob metadata.Blob, location string) (sources []source) {
	to, ok := b.current(location)
	if !ok || to.node == nil || blob.MD5 == nil || unsummed(blob) {
		return nil
	}
	for _, c := range blob.Copies {
		if h, ok := b.current(c.Location); ok && h != to && h.node != nil && !c.Damaged && c.Name != "" && h.readable() {
			sources = append(sources, source{Copy: c})
		}
	}
	return b.nearestTo(to.node.Sighting().Zone, location, sources)
}

// Pullable reports whether a copy on a location could be made from node to node.
func (b *Blobs) Pullable(blob metadata.Blob, location string) bool {
	return len(b.pullable(blob, location)) > 0
}

// PullCopy has a node fetch a copy that is owed from another, and records it. Errors are as in AddCopy. It
// reports false if no node could give the bytes, which may still come through a gateway.
func (b *Blobs) PullCopy(ctx context.Context, target schemas.BlobTarget) (pulled bool, err error) {
	h, err := b.home(target.Location)
	if err != nil {
		return false, err
	}
	if cause := h.breaker.Bars(health.Write); cause != nil {
		return false, cause
	}
	blob, err := b.metadata.Blob(ctx, target.Blob)
	if err != nil {
		return false, err
	}
	for _, src := range b.pullable(blob, target.Location) {
		switch err = b.pullFrom(ctx, h, blob, src.Copy); {
		case errors.Is(err, node.ErrSourceDamaged):
			// The fault may have been the network's, so only the source's own word counts.
			if err := b.Check(ctx, blob, src.Copy); errors.Is(err, ErrDamaged) {
				b.markDamaged(ctx, blob, src.Copy, err)
			}
		case !errors.Is(err, node.ErrSourceDown):
			return err == nil, err
		}
	}
	if err != nil && ctx.Err() == nil {
		b.damageLog.Warn().Err(err).Str("location", h.Name).Msg("a node could not fetch a copy from another, so it goes through a gateway")
	}
	return false, ctx.Err()
}

func (b *Blobs) pullFrom(ctx context.Context, h *home, blob metadata.Blob, from metadata.Copy) error {
	src := b.known()[from.Location]
	if err := b.confirm(ctx, src); err != nil {
		return fmt.Errorf("%w: %s", node.ErrSourceDown, err.Error())
	}
	if !h.space.promise(blob.Size, h.limit.Load()) {
		return fmt.Errorf("%w on %s", ErrFull, h.Name)
	}
	watched, release := h.breaker.Watch(ctx, health.Write)
	defer release()
	c, err := b.named(watched, h, func(name string) (sourceErr, storeErr error) {
		fetching, release := src.breaker.Watch(watched, health.Read)
		defer release()
		err := h.node.Pull(fetching, node.Pull{Name: name, Size: blob.Size, MD5: blob.MD5, Source: node.Source{Node: src.Name, Disk: src.node.Pinned(), Name: from.Name}})
		switch {
		case errors.Is(err, node.ErrSourceDamaged), errors.Is(err, node.ErrSourceDown):
			return err, nil
		case err != nil && fetching.Err() != nil && watched.Err() == nil:
			return fmt.Errorf("%w: %s", node.ErrSourceDown, context.Cause(fetching).Error()), nil
		}
		return nil, err
	})
	if err != nil {
		h.space.settle(blob.Size, false)
		return err
	}
	err = b.metadata.AddCopy(ctx, blob.Name, c, from.Location)
	b.releaseCopy(ctx, c, blob.Size, err == nil)
	return err
}
