package node

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/backend/idle"
	"github.com/afterbeat/afterbeat/internal/gossip"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	pingInterval = time.Second
	pingTimeout  = 3 * time.Second
	region       = "us-east-1"
)

// Directory is where nodes are looked up. *gossip.Member implements it, and documents the methods.
type Directory interface {
	Names() []string
	Runs(name string) []gossip.Node
}

// Options configures a Fleet.
type Options struct {
	Directory Directory
	// AccessKey and SecretKey are the service key.
	AccessKey, SecretKey string
	// Authorities is nil for the system's.
	Authorities *x509.CertPool
	IdleTimeout time.Duration
	// Zone is this process's, and Local the node on its machine. Either may be empty.
	Zone, Local string
}

// Fleet is the nodes as one process reaches them. It is safe for concurrent use.
type Fleet struct {
	options   Options
	signer    *auth.Signer
	transport *idle.Transport

	mu sync.RWMutex
	// pings is by instance.
	pings map[string]pings
}

// pings is how a run has answered.
type pings struct {
	latency time.Duration
	// missed counts those in a row, and cause is the last one's error.
	missed int
	cause  error
	// out means that one is on its way.
	out bool
}

// NewFleet sends nothing.
func NewFleet(options Options) *Fleet {
	return &Fleet{
		options: options, signer: auth.NewSigner(options.AccessKey, options.SecretKey, region),
		transport: idle.NewTransport(options.IdleTimeout, options.Authorities), pings: map[string]pings{},
	}
}

// Close releases the connections.
func (f *Fleet) Close() { f.transport.CloseIdleConnections() }

// Zone returns this process's zone.
func (f *Fleet) Zone() string { return f.options.Zone }

// Names returns those of the nodes that gossip has told of, sorted.
func (f *Fleet) Names() []string { return f.options.Directory.Names() }

// Sighting is a run of a node, and how it fares.
type Sighting struct {
	// Node has only a name if the health is unknown.
	gossip.Node
	Health schemas.NodeHealth
	// Cause is nil if it is up.
	Cause   error
	Latency time.Duration
	// Missed is how many pings in a row it has not answered.
	Missed int
	Local  bool
}

// Proximity is for the order of reads.
func (s Sighting) Proximity() placement.Proximity {
	return placement.Proximity{Self: s.Local, Zone: s.Zone, Latency: s.Latency, Failed: s.Cause != nil}
}

// sighting returns the best run of a node: one that is up with the disk, else one that is up, else the latest.
func (f *Fleet) sighting(name, disk string) Sighting {
	best := Sighting{Node: gossip.Node{Name: name}, Health: schemas.NodeUnknown}
	for _, run := range f.options.Directory.Runs(name) {
		if s := f.assess(run, disk); standing(s.Health) > standing(best.Health) || s.Health == best.Health && s.Started.After(best.Started) {
			best = s
		}
	}
	if best.Local = name == f.options.Local; best.Health == schemas.NodeUnknown {
		best.Cause = errors.New("gossip has not found it")
	}
	return best
}

func standing(health schemas.NodeHealth) int {
	switch health {
	case schemas.NodeUp:
		return 5
	case schemas.NodeReplaced:
		return 4
	case schemas.NodeDiskless:
		return 3
	case schemas.NodeSilent:
		return 2
	case schemas.NodeFailed:
		return 1
	default:
		return 0
	}
}

func (f *Fleet) assess(run gossip.Node, disk string) Sighting {
	f.mu.RLock()
	p := f.pings[run.Instance]
	f.mu.RUnlock()
	s := Sighting{Node: run, Health: schemas.NodeUp, Latency: p.latency, Missed: p.missed}
	switch {
	case run.Failed:
		s.Health, s.Cause = schemas.NodeFailed, errors.New("gossip has it as failed or stopped")
	case p.missed > 0:
		s.Health, s.Cause = schemas.NodeSilent, p.cause
	case p.cause != nil:
		s.Health, s.Cause = schemas.NodeDiskless, p.cause
	case disk != "" && run.Disk != disk:
		s.Health, s.Cause = schemas.NodeReplaced, ErrOtherDisk
	}
	return s
}

// Ping returns nil if this very run of a node answers at its address, or ErrDiskless if that is all that it can do.
func (f *Fleet) Ping(ctx context.Context, run gossip.Node) error {
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	pong, err := ask[Pong](ctx, destination{fleet: f, node: run.Name, url: run.URL}, OpPing, struct{}{})
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("it has not answered a ping within %s", pingTimeout)
	case err == nil && pong.Instance != run.Instance:
		return errors.New("it has been restarted")
	case pong.Diskless != "":
		return fmt.Errorf("%w: %.512s", ErrDiskless, pong.Diskless)
	}
	return err
}

// Run pings the nodes that are alive, until ctx ends. A slow one delays no other.
func (f *Fleet) Run(ctx context.Context) {
	var out sync.WaitGroup
	defer out.Wait()
	ticker := time.NewTicker(pingInterval)
	defer ticker.Stop()
	for ctx.Err() == nil {
		for _, run := range f.due() {
			out.Go(func() {
				began := time.Now()
				if err := f.Ping(ctx, run); ctx.Err() == nil {
					f.note(run, time.Since(began), err)
				}
			})
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
	}
}

// due returns the runs to ping now, and forgets those that have failed.
func (f *Fleet) due() (due []gossip.Node) {
	alive := map[string]gossip.Node{}
	for _, name := range f.Names() {
		for _, run := range f.options.Directory.Runs(name) {
			if !run.Failed {
				alive[run.Instance] = run
			}
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	maps.DeleteFunc(f.pings, func(instance string, p pings) bool { return !p.out && alive[instance].Name == "" })
	for instance, run := range alive {
		if p := f.pings[instance]; !p.out {
			p.out = true
			f.pings[instance], due = p, append(due, run)
		}
	}
	return due
}

func (f *Fleet) note(run gossip.Node, took time.Duration, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if p := f.pings[run.Instance]; err == nil || errors.Is(err, ErrDiskless) {
		f.pings[run.Instance] = pings{latency: placement.Smooth(p.latency, took), cause: err}
	} else {
		f.pings[run.Instance] = pings{latency: p.latency, missed: p.missed + 1, cause: err}
	}
}
