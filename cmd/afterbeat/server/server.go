// Package server owns the wiring of a running Afterbeat: it builds each role from the settings, and
// starts and stops them in order.
package server

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/bandwidth"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/datadir"
	"github.com/afterbeat/afterbeat/internal/stats"
	"github.com/afterbeat/afterbeat/routes/admin"
)

// Options is all that a server is made from. It reads no environment.
type Options struct {
	Role     config.Role
	Settings config.Settings
	// Config matters only to a gateway or node.
	Config config.Config
	// Now is the metadata's clock, or nil for the system's.
	Now func() time.Time
	Log zerolog.Logger
}

// Server is one role, or all of them, running in this process.
type Server struct {
	// Addresses are the listeners as really bound.
	Addresses   datadir.Addresses
	Credentials config.Credentials
	// Dir is nil without a gateway.
	Dir *datadir.Dir
	// Gossip is the address that it gossips on, or empty. Node is nil but for a node.
	Gossip string
	Node   *NodeFacts

	options Options
	ports   ports
	live    stats.Live
	// ledger shares the bandwidth limits, and is nil without Redis.
	ledger  bandwidth.Ledger
	gateway *gatewayRole
	// checks and collectors are what the parts have added for /readyz and /metrics.
	checks     []admin.Check
	collectors []prometheus.Collector
	// kafka is for the healthcheck, and nil without a populator.
	kafka *admin.Kafka
	// stops run last first, so that each part outlives all that use it.
	stops    []func() error
	draining atomic.Bool
	failed   chan error
}

// Start returns once the server does its work. It waits for PostgreSQL, with its listeners up and
// saying so, and for no other service. ctx bounds only that wait: the server runs until Close. A data
// folder in use and a taken port are refused before anything is modified.
func Start(ctx context.Context, options Options) (_ *Server, err error) {
	if options.Settings, err = options.Settings.For(options.Role); err != nil {
		return nil, err
	}
	if options.Now == nil {
		options.Now = time.Now
	}
	s := &Server{options: options, Credentials: options.Settings.Credentials, failed: make(chan error, 1)}
	s.check("server", s.notDraining)
	if err := s.start(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Server) start(ctx context.Context) error {
	if s.options.Role == config.RoleNode {
		return s.startNode(context.WithoutCancel(ctx))
	}
	if err := s.claim(); err != nil {
		return err
	}
	if err := s.openLive(); err != nil {
		return err
	}
	store, err := s.openMetadata(ctx)
	if err != nil {
		return err
	}
	var populator, processor func(context.Context) error
	if s.options.Role != config.RoleGateway {
		cluster, err := s.openKafka(context.WithoutCancel(ctx))
		if err != nil {
			return err
		}
		if s.has(config.RolePopulator) {
			populator = s.newPopulator(store, cluster)
		}
		if s.has(config.RoleProcessor) {
			if processor, err = s.newProcessor(cluster); err != nil {
				return err
			}
		}
	}

	// The drain is this list backwards. Tasks finish while the backbeat routes are still served, then
	// the requests in flight, and the populator publishes what both have committed.
	if populator != nil {
		s.run(populator)
	}
	if s.gateway != nil {
		s.serveGateway()
	} else {
		s.serveAdmin(s.probes(s.checks))
	}
	if processor != nil {
		s.run(processor)
	}
	return s.announce()
}

func (s *Server) has(role config.Role) bool { return s.options.Role.Includes(role) }

// claim binds the ports, and then locks a gateway's data folder.
func (s *Server) claim() (err error) {
	if !s.has(config.RoleGateway) {
		return s.bindPorts()
	}
	settings := s.options.Settings
	// A second start usually has the first one's ports too, and the folder is the better thing to name.
	if running, err := datadir.Running(settings.DataDir); err == nil {
		return &datadir.InUseError{Path: settings.DataDir, PID: running.PID}
	}
	if err := s.bindPorts(); err != nil {
		return err
	}
	if s.Dir, err = datadir.Open(settings.DataDir); err != nil {
		return err
	}
	s.onClose(s.Dir.Close)
	if err := s.Dir.NotANodes(); err != nil {
		return err
	}
	if s.Credentials, err = s.Dir.Credentials(settings.Credentials); err != nil {
		return err
	}
	s.warnOfOwnCredentials()
	return nil
}

// announce lets the CLI find a gateway.
func (s *Server) announce() error {
	if s.Dir == nil {
		return nil
	}
	return s.Dir.Announce(s.Addresses, s.Credentials)
}

func (s *Server) check(name string, ready func(context.Context) error) {
	s.checks = append(s.checks, admin.Check{Name: name, Ready: ready})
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

// run starts a part. When its turn comes in Close, its context ends and it is waited for. To call
// stop does the same sooner.
func (s *Server) run(part func(context.Context) error) (stop func()) {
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
	stop = func() {
		cancel()
		<-done
	}
	s.release(stop)
	return stop
}

// keep is run for a part that cannot fail.
func (s *Server) keep(part func(context.Context)) {
	s.run(func(ctx context.Context) error {
		part(ctx)
		return nil
	})
}

func (s *Server) log(role string) zerolog.Logger {
	return s.options.Log.With().Str("role", role).Logger()
}
