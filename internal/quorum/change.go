package quorum

import (
	"context"
	"errors"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// ErrConflict means that a condition holds on a majority, and not for a write that is under way at this peer.
var ErrConflict = errors.New("another write of the key is under way")

// Muster fails unless a majority answers now.
func (g *Group) Muster(ctx context.Context) error {
	_, err := gather(ctx, g, g.others, g.needed(), brief, func(ctx context.Context, m member) (struct{}, error) { return struct{}{}, g.greet(ctx, m) })
	return err
}

// greet fails unless a member agrees.
func (g *Group) greet(ctx context.Context, m member) error {
	standing, err := m.routes.Stand(ctx, m.Call, false)
	if err != nil {
		return err
	}
	return g.agrees(m, standing)
}

// Foresee fails if a write would be refused now. It spares only a large body, since it costs a round trip.
func (g *Group) Foresee(ctx context.Context, w metadata.Write) error {
	switch {
	case paceOf(w.Size) == brief:
		return nil
	case w.Condition == nil:
		return g.Muster(ctx)
	}
	_, err := g.check(ctx, w.Key, "", w.Condition)
	return err
}

// check puts the version that a majority has, or nil, to a condition, and returns it.
func (g *Group) check(ctx context.Context, key, id string, condition metadata.Condition) (*Version, error) {
	v, err := g.Read(ctx, key, id)
	switch {
	case errors.Is(err, metadata.ErrNoKey), errors.Is(err, metadata.ErrNoVersion):
		return nil, condition(nil)
	case err != nil:
		return nil, err
	}
	return &v, condition(&v.Version)
}

// add runs a commit that adds a version, so that it is stamped above all that a majority knows whatever this
// peer's clock says. The condition must hold on the majority, and then under the key's lock for whatever is
// newer here. So two writes exclude each other at one peer, and not at two.
func (g *Group) add(ctx context.Context, key string, condition metadata.Condition, commit func(metadata.Condition) (metadata.Written, error)) (metadata.Written, error) {
	if condition == nil {
		newest, err := g.newest(ctx, key, nil)
		if err == nil && newest != "" {
			err = g.peers.Witness(ctx, g.bucket.Name, key, newest)
		}
		if err != nil {
			return metadata.Written{}, err
		}
		return commit(nil)
	}
	seen, err := g.check(ctx, key, "", condition)
	if err == nil && seen != nil {
		err = g.peers.Witness(ctx, g.bucket.Name, key, string(seen.ID))
	}
	if err != nil {
		return metadata.Written{}, err
	}
	written, err := commit(func(here *metadata.Version) error {
		behind := seen != nil && seen.Remote != nil && (here == nil || here.ID < seen.ID)
		if !behind && condition(here) != nil {
			return ErrConflict
		}
		return nil
	})
	if errors.Is(err, ErrConflict) {
		// A refusal is a read, and may only tell of what a majority holds.
		if _, refused := g.check(ctx, key, "", condition); refused != nil {
			err = refused
		}
	}
	return written, err
}

// Put is metadata.Store.Put after a majority has been read. It leaves Confirm to the caller, since an error
// from here says that the write's blob has not been taken.
func (g *Group) Put(ctx context.Context, w metadata.Write) (metadata.Written, error) {
	return g.add(ctx, w.Key, w.Condition, func(condition metadata.Condition) (metadata.Written, error) {
		w.Condition = condition
		return g.store.Put(ctx, w)
	})
}

// Delete is metadata.Store.Delete on a majority.
func (g *Group) Delete(ctx context.Context, key, id string, condition metadata.Condition) (written metadata.Written, err error) {
	if id == "" {
		written, err = g.add(ctx, key, condition, func(condition metadata.Condition) (metadata.Written, error) {
			return g.store.Delete(ctx, g.bucket.Name, key, "", condition)
		})
	} else {
		written, err = g.remove(ctx, key, id, condition)
	}
	if err != nil || written.Version.ID == "" {
		return written, err
	}
	return written, g.Confirm(ctx, metadata.Version{Key: key, ID: written.Version.ID}, false)
}

// remove buries a version here if any of a majority has it, or its tombstone. A version's bytes never change,
// so the condition needs no lock.
func (g *Group) remove(ctx context.Context, key, id string, condition metadata.Condition) (written metadata.Written, err error) {
	written.Versioning = g.bucket.Versioning
	if condition != nil {
		if _, err := g.check(ctx, key, id, condition); err != nil {
			return written, err
		}
	}
	if id, err = g.resolve(ctx, key, id); errors.Is(err, metadata.ErrNoVersion) {
		return written, nil
	} else if err != nil {
		return written, err
	}
	// It is not read in full, since that would copy what is about to go.
	rows, err := g.glance(ctx, surveyOfKey(key, id, 1))
	if err != nil || len(rows) == 0 {
		return written, err
	}
	written.Version = g.versionOf(rows[0].SurveyRow)
	return written, g.store.Bury(ctx, g.bucket.Name, key, metadata.Stamp(id))
}

// SetTags is metadata.Store.SetTags on a majority. Tags are kept with their version, so it first brings that here.
func (g *Group) SetTags(ctx context.Context, key, id string, tags []schemas.Pair) (metadata.Written, error) {
	for range maxStalls {
		v, err := g.read(ctx, key, id, owned)
		if err != nil {
			return metadata.Written{}, err
		}
		written, err := g.store.SetTags(ctx, g.bucket.Name, key, string(v.ID), tags)
		if err == nil {
			err = g.Confirm(ctx, metadata.Version{Key: key, ID: v.ID, Size: v.Size}, true)
		}
		if !errors.Is(err, metadata.ErrNoVersion) {
			return written, err
		}
	}
	return metadata.Written{}, g.unavailable(errRestless)
}
