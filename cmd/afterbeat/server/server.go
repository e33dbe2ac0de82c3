// Package server owns the wiring of a running Afterbeat: it builds each role from the settings, and
// starts and stops them in order.
package server

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/datadir"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/routes/admin"
)

// Options is all that a server is made from. It reads no environment.
type Options struct {
	Settings config.Settings
	Config   config.Config
	Log      zerolog.Logger
}

// Server is every role, running in this process.
type Server struct {
	// Addresses are the listeners as really bound.
	Addresses   datadir.Addresses
	Credentials config.Credentials
	Dir         *datadir.Dir

	options Options
	gateway *gatewayRole
	// stops run last first, so that each part outlives all that use it.
	stops    []func() error
	draining atomic.Bool
	failed   chan error
}

// Start returns once the server takes requests. ctx bounds only the start: the server runs until
// Close. A data folder in use and a taken port are refused before anything is modified.
func Start(ctx context.Context, options Options) (*Server, error) {
	s := &Server{options: options, failed: make(chan error, 1)}
	if err := s.start(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Server) start(ctx context.Context) error {
	ports, err := s.openFolder()
	if err != nil {
		return err
	}
	if err := s.checkMetadataPresent(); err != nil {
		return err
	}
	store, err := metadata.OpenSQLite(ctx, s.Dir.MetadataPath(), time.Now)
	if err != nil {
		return err
	}
	s.onClose(store.Close)
	if s.gateway, err = s.newGateway(ctx, store, s.Dir.BlobsPath()); err != nil {
		return err
	}
	cluster, err := s.openKafka(ctx, ports.kafka)
	if err != nil {
		return err
	}
	populator := s.newPopulator(store, cluster)
	processor := s.newProcessor(cluster, s.gateway.delivery)
	operators := s.gateway.adminHandler([]admin.Check{
		{Name: "server", Ready: s.notDraining},
		{Name: "metadata", Ready: store.Ping},
		{Name: "kafka", Ready: populator.ready},
		{Name: "consumers", Ready: processor.ready},
	})

	// The drain is this list backwards. Tasks finish while the backbeat routes are still served, then
	// the requests in flight, and the populator publishes what both have committed.
	s.run(populator.run)
	s.run(s.gateway.collect)
	s.serve(ports.admin, operators, adminTimeout)
	s.serve(ports.s3, s.gateway.handler(), 0)
	s.run(processor.run)
	return s.Dir.Announce(s.Addresses, s.Credentials)
}

// checkMetadataPresent refuses to start empty beside the blobs of an earlier run, which would look as if
// every bucket had been deleted. The blob folder gets its id only after the database exists.
func (s *Server) checkMetadataPresent() error {
	_, noDatabase := os.Stat(s.Dir.MetadataPath())
	if _, noBlobs := os.Stat(filepath.Join(s.Dir.BlobsPath(), file.IDFile)); noBlobs == nil && errors.Is(noDatabase, fs.ErrNotExist) {
		return fmt.Errorf("%s is missing, although the data folder has been used: restore it, or start with a new data folder", s.Dir.MetadataPath())
	}
	return nil
}

// openFolder binds the ports and then locks the data folder.
func (s *Server) openFolder() (ports, error) {
	settings := s.options.Settings
	// A second start usually has the first one's ports too, and the folder is the better thing to name.
	if running, err := datadir.Running(settings.DataDir); err == nil {
		return ports{}, &datadir.InUseError{Path: settings.DataDir, PID: running.PID}
	}
	bound, err := s.bindPorts()
	if err != nil {
		return ports{}, err
	}
	if s.Dir, err = datadir.Open(settings.DataDir); err != nil {
		return ports{}, err
	}
	s.onClose(s.Dir.Close)
	s.Credentials, err = s.Dir.Credentials(settings.Credentials)
	return bound, err
}

// Failed receives if a part has stopped by itself. The server should then be closed.
func (s *Server) Failed() <-chan error { return s.failed }

// Close drains the server and releases all that it holds. It waits for requests in flight for as
// long as they make progress. A second call does nothing.
func (s *Server) Close() error {
	s.draining.Store(true)
	var errs []error
	for _, stop := range slices.Backward(s.stops) {
		errs = append(errs, stop())
	}
	s.stops = nil
	return errors.Join(errs...)
}

func (s *Server) notDraining(context.Context) error {
	if s.draining.Load() {
		return errors.New("shutting down")
	}
	return nil
}

func (s *Server) onClose(stop func() error) { s.stops = append(s.stops, stop) }

// release is onClose for what cannot fail.
func (s *Server) release(free func()) {
	s.onClose(func() error {
		free()
		return nil
	})
}

// run starts a part. When its turn comes in Close, its context ends and it is waited for.
func (s *Server) run(part func(context.Context) error) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := part(ctx); err != nil {
			select {
			case s.failed <- err:
			default: // the first failure is already ending the server
			}
		}
	}()
	s.release(func() {
		cancel()
		<-done
	})
}

func (s *Server) log(role string) zerolog.Logger {
	return s.options.Log.With().Str("role", role).Logger()
}
