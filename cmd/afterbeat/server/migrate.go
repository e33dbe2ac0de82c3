package server

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/datadir"
	"github.com/afterbeat/afterbeat/metadata"
)

// Migration is what Migrate has done.
type Migration struct {
	DataDir string `json:"dataDir"`
	// Blobs is the folder whose bytes have stayed where they were.
	Blobs  string                `json:"blobs"`
	Tables []metadata.TableCount `json:"tables"`
	// MovedBefore is when the same store was moved earlier, or zero.
	MovedBefore time.Time `json:"movedBefore,omitzero"`
}

// Migrate moves the data folder's embedded store to PostgreSQL, under the folder's lock. A store that
// has been moved is refused unless again is set.
func Migrate(ctx context.Context, settings config.Settings, again bool) (done Migration, err error) {
	if settings.DatabaseURL.IsZero() {
		return done, config.SettingDatabaseURL.Refuse("not set; name the PostgreSQL database to move to")
	}
	if datadir.LacksMetadata(settings.DataDir) {
		return done, config.SettingDataDir.Refuse("%q has no embedded store to move; name the data folder that afterbeat up has used", settings.DataDir)
	}
	dir, err := openStopped(settings.DataDir)
	if err != nil {
		return done, err
	}
	defer func() { err = errors.Join(err, dir.Close()) }()
	done = Migration{DataDir: dir.Path(), Blobs: dir.BlobsPath()}

	embedded, err := metadata.OpenSQLite(ctx, dir.MetadataPath(), time.Now)
	moved, wasMoved := errors.AsType[*metadata.MovedError](err)
	switch {
	case wasMoved && !again:
		return done, fmt.Errorf("nothing was changed: %w. Two databases with the same contents would remove each other's bytes; "+
			"if that move was interrupted, or its database will never be used again, add --again", moved)
	case wasMoved:
		done.MovedBefore, err = moved.Time, nil
	case err == nil:
		err = embedded.Close()
	}
	if err != nil {
		return done, err
	}
	done.Tables, err = metadata.MoveToPostgres(ctx, dir.MetadataPath(), settings.DatabaseURL.Reveal(), time.Now)
	if wasMoved && errors.Is(err, metadata.ErrTargetInUse) {
		return done, fmt.Errorf("nothing was changed: %w, and %w", moved, err)
	}
	return done, blameURL(err)
}
