package server

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/datadir"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/routes/admin"
)

// attempt runs a step of the start that needs the metadata, as often as that takes.
type attempt func(step func() error) error

// openMetadata opens the store, and the gateway on it. A processor has neither, and gets nil.
func (s *Server) openMetadata(ctx context.Context) (store *metadata.Store, err error) {
	if s.options.Role == config.RoleProcessor {
		return nil, nil
	}
	var locations *Locations
	if s.has(config.RoleGateway) {
		if locations, err = s.openLocations(); err != nil {
			return nil, err
		}
		if err := s.findNodes(locations); err != nil {
			return nil, err
		}
	}
	try := attempt(func(step func() error) error { return step() })
	if s.options.Settings.DatabaseURL.IsZero() {
		// This start is short, and a signal during it is answered by an ordinary drain.
		ctx = context.WithoutCancel(ctx)
		store, err = s.openEmbedded(ctx)
	} else if try, err = s.awaitDatabase(ctx); err == nil {
		store, err = s.openPostgres(ctx, try)
	}
	if err != nil {
		return nil, err
	}
	s.check("metadata", store.Ping)
	if !s.has(config.RoleGateway) {
		return store, nil
	}
	if err := try(func() error { return s.openDisks(ctx, locations, store) }); err != nil {
		return nil, err
	}
	if s.gateway, err = s.newGateway(store, locations); err != nil {
		return nil, err
	}
	s.checks = append(s.checks, admin.Check{Name: admin.CheckHomes, Optional: true, Ready: s.gateway.objects.HomeTrouble})
	s.collectors = append(s.collectors, nodeMetrics{s.gateway.pools.Blobs.Nodes})
	if err = s.attach(ctx, store, try); errors.As(err, new(*metadata.NodeError)) {
		err = &config.Error{Problems: []config.Problem{{Source: sourceStorage, Message: err.Error()}}}
	}
	return store, err
}

func (s *Server) openEmbedded(ctx context.Context) (*metadata.Store, error) {
	// To start empty beside the blobs of an earlier run would look as if every bucket had been deleted.
	// The blob folder gets its id only after the database exists.
	if _, err := os.Stat(filepath.Join(s.Dir.BlobsPath(), file.IDFile)); err == nil && datadir.LacksMetadata(s.Dir.Path()) {
		return nil, fmt.Errorf("%s is missing, although the data folder has been used: restore it, or start with a new data folder; "+
			"if the folder was used with PostgreSQL, give %s", s.Dir.MetadataPath(), config.SettingDatabaseURL.Ways())
	}
	store, err := metadata.OpenSQLite(ctx, s.Dir.MetadataPath(), s.options.Now)
	if moved, ok := errors.AsType[*metadata.MovedError](err); ok {
		return nil, config.SettingDatabaseURL.Refuse("not set, but in the data folder %q %v; set it to that database, or start with a new data folder", s.Dir.Path(), moved)
	}
	if err == nil {
		s.onClose(store.Close)
	}
	return store, err
}

func (s *Server) openPostgres(ctx context.Context, try attempt) (store *metadata.Store, err error) {
	err = try(func() (err error) {
		store, err = metadata.OpenPostgres(ctx, s.options.Settings.DatabaseURL.Reveal(), s.options.Now)
		return err
	})
	if err != nil {
		return nil, blameURL(err)
	}
	s.onClose(store.Close)
	if s.Dir == nil || datadir.LacksMetadata(s.Dir.Path()) {
		return store, nil
	}
	var served []metadata.Bucket
	err = try(func() (err error) {
		served, err = store.Buckets(ctx)
		return err
	})
	if err != nil {
		return nil, err
	}
	return store, s.checkNothingLeftBehind(ctx, len(served) == 0)
}

func blameURL(err error) error {
	if errors.Is(err, metadata.ErrDatabaseURL) {
		return config.SettingDatabaseURL.Refuse("%v", metadata.ErrDatabaseURL)
	}
	return err
}

// checkNothingLeftBehind refuses an empty PostgreSQL in place of an embedded store that has buckets.
// They would seem deleted, and after the first new bucket they could no longer be moved.
func (s *Server) checkNothingLeftBehind(ctx context.Context, empty bool) error {
	embedded, err := metadata.OpenSQLite(ctx, s.Dir.MetadataPath(), time.Now)
	if moved, ok := errors.AsType[*metadata.MovedError](err); ok {
		if empty {
			s.options.Log.Warn().Time("moved", moved.Time).Msg("this folder's metadata was moved to PostgreSQL, but the database has no buckets; " +
				"if it should, check the URL, or stop and run afterbeat migrate --again")
		}
		return nil
	}
	if err != nil {
		return err
	}
	left, err := embedded.Buckets(ctx)
	if err = errors.Join(err, embedded.Close()); err != nil || len(left) == 0 {
		return err
	}
	if empty {
		return config.SettingDatabaseURL.Refuse("the database is empty, while the data folder %q has buckets of its own, such as %q; "+
			"move them there with afterbeat migrate, or start with a new data folder", s.Dir.Path(), left[0].Name)
	}
	s.options.Log.Warn().Int("buckets", len(left)).Str("file", s.Dir.MetadataPath()).Msg("the data folder has buckets of its own, which are not served with PostgreSQL")
	return nil
}
