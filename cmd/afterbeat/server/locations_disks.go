package server

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
)

// holdings is what the metadata says of the locations when a gateway starts.
type holdings struct {
	identities map[string]string
	// pools are those that buckets live in, and placements those of the blobs in use.
	pools      []placement.Config
	placements []metadata.Placement
}

func readHoldings(ctx context.Context, store *metadata.Store, defined []placement.Config) (h holdings, err error) {
	if h.identities, err = store.Identities(ctx); err != nil {
		return h, err
	}
	inhabited, err := store.InhabitedPools(ctx)
	if err != nil {
		return h, err
	}
	for _, p := range inhabited {
		if at := slices.IndexFunc(defined, func(pool placement.Config) bool { return pool.Name == p.Pool }); at >= 0 {
			h.pools = append(h.pools, defined[at])
		} else {
			h.pools = append(h.pools, placement.NewConfig(p.Pool, p.Pool))
		}
	}
	h.placements, err = store.Placements(ctx)
	h.placements = slices.DeleteFunc(h.placements, func(p metadata.Placement) bool { return !p.Used })
	return h, err
}

// expects reports whether a location stands for a disk that buckets or copies depend on.
func (h holdings) expects(location string) bool {
	return file.IsIdentity(h.identities[location]) &&
		(slices.ContainsFunc(h.pools, func(pool placement.Config) bool { return pool.Has(location) }) ||
			slices.ContainsFunc(h.placements, func(p metadata.Placement) bool { return slices.Contains(p.On, location) }))
}

// indispensable says why a gateway cannot do without one of the disks that are away, or returns nothing. A
// member's sole copies are no reason: the rest of its pool would be out of service with them.
func (h holdings) indispensable(location string, away map[string]error) string {
	present := func(name string) bool { return away[name] == nil }
	for _, pool := range h.pools {
		others := false
		for _, member := range pool.Members {
			others = others || present(member.Location)
		}
		if pool.Has(location) && !others {
			return fmt.Sprintf("buckets live in %q, which has no other location to serve them from", pool.Name)
		}
	}
	for _, p := range h.placements {
		member := slices.ContainsFunc(h.pools, func(pool placement.Config) bool { return pool.Name == p.Pool && pool.Has(location) })
		if !member && slices.Contains(p.On, location) && !slices.ContainsFunc(p.On, present) {
			return fmt.Sprintf("it has sole copies of the pool %q", p.Pool)
		}
	}
	return ""
}

// alone fails while another gateway runs, since it may have the same folders.
func alone(store *metadata.Store) func(context.Context) error {
	return func(ctx context.Context) error {
		others, err := store.OtherGateways(ctx)
		if len(others) > 0 {
			err = fmt.Errorf("the gateway %s runs too, or did within %s", others[0], metadata.GatewayLife)
		}
		return err
	}
}

// openDisks opens the locations of type file. It waits for the metadata because only that can tell a new
// folder, which becomes a store, from the empty one that is left where a disk was mounted, which must not.
// A disk that is away keeps its identity, and so is a location that is down until it comes back.
func (s *Server) openDisks(ctx context.Context, l *Locations, store *metadata.Store) error {
	log := s.log("gateway")
	known, err := readHoldings(ctx, store, l.config.Pools)
	if err != nil {
		return err
	}
	var problems []config.Problem
	refuse := func(name string, err error) {
		problems = append(problems, config.Problem{Source: l.config.Path, Message: fmt.Sprintf("location %q: %v", name, err)})
	}
	away := map[string]error{}
	for _, location := range l.all {
		name := location.Name
		if location.Type != config.TypeFile {
			continue
		}
		options := file.Options{
			Mountpaths: location.File.Mountpaths(), Mirror: location.File.Mirror, Alone: alone(store), Neighbours: map[string][]string{},
			Memo: filepath.Join(s.options.Settings.DataDir, "mountpaths-"+name+".json"), Log: log.With().Str("location", name).Logger(),
		}
		for _, other := range l.all {
			if other.Type == config.TypeFile && other.Name != name {
				options.Neighbours[other.Name] = other.File.Mountpaths()
			}
		}
		if known.expects(name) {
			options.Identity = known.identities[name]
		}
		disks, err := file.OpenLocation(ctx, options)
		if err != nil {
			refuse(name, err)
			continue
		}
		l.disks[name], away[name] = disks, disks.Away()
		s.release(disks.Close)
		s.keep(disks.Run)
	}
	for _, location := range l.all {
		name := location.Name
		if away[name] == nil {
			continue
		}
		if why := known.indispensable(name, away); why != "" {
			refuse(name, fmt.Errorf("the gateway cannot reach its disk, and %s: %w", why, away[name]))
		} else {
			log.Warn().Err(away[name]).Str("location", name).Msg("a disk is away: its location is down until it is back, and no new store is made in its place")
		}
	}
	if len(problems) > 0 {
		return &config.Error{Problems: problems}
	}
	return nil
}

func probeFolders(paths []string) error {
	for _, path := range paths {
		folder, err := os.OpenRoot(path)
		if err != nil {
			return fmt.Errorf("%w; mount its disk, or create the folder", err)
		}
		if err := folder.Close(); err != nil {
			return err
		}
	}
	return nil
}
