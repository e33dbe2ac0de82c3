package metadata

import (
	"context"
	"fmt"
)

// bind makes a location's name stand for some storage, unless it stands for any.
func (t *tx) bind(location, identity string) error {
	return t.run(`INSERT INTO homes (location, identity) VALUES ($1, $2) ON CONFLICT DO NOTHING`, location, identity)
}

// unbind frees a location's name. What was imported or to be removed there must not be looked for on other storage.
func (t *tx) unbind(location string) error {
	if err := t.run(`DELETE FROM strays WHERE location = $1`, location); err != nil {
		return err
	}
	if err := t.run(`UPDATE copies SET object = NULL, etag = '' WHERE location = $1 AND object IS NOT NULL`, location); err != nil {
		return err
	}
	return t.run(`DELETE FROM homes WHERE location = $1`, location)
}

// HomeMarker returns the name of the blob that marks a location's storage, or empty if it has none yet.
// A location that no bucket has lived on is not bound.
func (s *Store) HomeMarker(ctx context.Context, location string) (marker string, bound bool, err error) {
	bound, err = s.read(ctx).get(`SELECT marker FROM homes WHERE location = $1`, location).found(&marker)
	return marker, bound, err
}

// Identities returns the identity of the storage that each bound location stands for.
func (s *Store) Identities(ctx context.Context) (map[string]string, error) {
	return s.read(ctx).homes()
}

// MarkHome makes a reserved name a location's marker unless it has one, and returns the one that holds. It
// fails with ErrNoBlob if collection has come to the name.
func (s *Store) MarkHome(ctx context.Context, location, marker string) (holds string, err error) {
	err = s.update(ctx, func(t *tx) error {
		marked, err := t.exec(`UPDATE homes SET marker = $2 WHERE location = $1 AND marker = ''`, location, marker)
		if marked > 0 {
			err = t.takeName(location, marker)
		}
		if err != nil {
			return err
		}
		return t.get(`SELECT marker FROM homes WHERE location = $1`, location).Scan(&holds)
	})
	return holds, err
}

// ReplaceMarker is MarkHome for a location that has lost its marker.
func (s *Store) ReplaceMarker(ctx context.Context, location, marker string) error {
	return s.update(ctx, func(t *tx) error {
		if err := t.takeName(location, marker); err != nil {
			return err
		}
		return t.run(`UPDATE homes SET marker = $2 WHERE location = $1`, location, marker)
	})
}

// homes returns the identity of each location that buckets have lived on.
func (s session) homes() (map[string]string, error) {
	bound := map[string]string{}
	return bound, s.query(s.ctx, `SELECT location, identity FROM homes`, nil, func(r scanner) error {
		var location, identity string
		err := r.Scan(&location, &identity)
		bound[location] = identity
		return err
	})
}

// SiteMovedError means that a config puts a site elsewhere than its replicas are, or are going.
type SiteMovedError struct {
	Site, Was, Now string
	// Gateway is a running one that may be sending there, or empty if replicas are COMPLETED there.
	Gateway string
}

func (e *SiteMovedError) Error() string {
	if e.Gateway != "" {
		return fmt.Sprintf("site %q is %s while the gateway %s runs, and the config says %s", e.Site, e.Was, e.Gateway, e.Now)
	}
	return fmt.Sprintf("site %q has replicas in %s, and the config now says %s", e.Site, e.Was, e.Now)
}

// PlaceSite records where a site's replicas are. It refuses another place once any is COMPLETED, since
// that status would no longer be true, or while another gateway runs. Before it records a place it calls
// check, which may refuse too.
func (s *Store) PlaceSite(ctx context.Context, site, place string, check func() error) error {
	const query = `SELECT place, completed FROM sites WHERE name = $1`
	var was string
	var completed int64
	if _, err := s.read(ctx).get(query, site).found(&was, &completed); err != nil || was == place {
		return err
	}
	if err := check(); err != nil {
		return err
	}
	id, _ := s.attachment.get()
	return s.update(ctx, func(t *tx) error {
		if err := t.lockTopology(); err != nil {
			return err
		}
		if _, err := t.get(query, site).found(&was, &completed); err != nil || was == place {
			return err
		}
		others, err := t.otherGateways(id)
		switch {
		case err != nil:
			return err
		case was != "" && completed > 0:
			return &SiteMovedError{Site: site, Was: was, Now: place}
		case was != "" && len(others) > 0:
			return &SiteMovedError{Site: site, Was: was, Now: place, Gateway: others[0].Name}
		}
		return t.run(`INSERT INTO sites (name, place) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET place = $2`, site, place)
	})
}
