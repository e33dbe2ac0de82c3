package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"time"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/internal/backend/node"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/datadir"
	"github.com/afterbeat/afterbeat/internal/gossip"
	noderoutes "github.com/afterbeat/afterbeat/routes/node"
)

// rivalInterval is how often a node looks for another that has its name.
const rivalInterval = time.Second

// NodeFacts is what a running node is.
type NodeFacts struct {
	gossip.Node
	DataDir string
}

// startNode starts the role that needs only its disks, the service key and the gossip key.
func (s *Server) startNode(ctx context.Context) error {
	settings, log := s.options.Settings, s.log("node")
	if err := s.bindPorts(); err != nil {
		return err
	}
	self := gossip.Node{Name: settings.NodeName, Zone: settings.Zone, URL: cmp.Or(settings.NodeURL, s.boundNodeURL()), Started: time.Now()}
	dir, err := datadir.Open(settings.DataDir)
	if err != nil {
		return err
	}
	s.onClose(dir.Close)
	known, err := dir.NodeDisk(self.Name)
	if err != nil {
		return err
	}
	member, fleet, err := s.joinGossip()
	if err != nil {
		return err
	}
	// The newcomer yields whatever the clocks say, and before it has claimed any disk.
	self.Instance = member.Instance()
	if err := rival(ctx, member, fleet, self, func(gossip.Node) bool { return true }); err != nil {
		return err
	}
	location, err := s.openServed(ctx, dir, known)
	if err != nil {
		return err
	}
	self.Disk = location.Identity()
	handler := noderoutes.NewHandler(noderoutes.Options{
		Name: self.Name, Instance: self.Instance, Location: location, Fleet: fleet,
		Key: keyOf(s.Credentials.Service, auth.Service), IdleTimeout: 2 * settings.IdleTimeout, Slots: s.ports.slots.node, Log: log,
	})
	s.check("disks", handler.Ready)
	s.collectors = append(s.collectors, handler)
	s.serveAdmin(s.probes(s.checks))
	s.serve(s.ports.node, handler)
	s.run(func(ctx context.Context) error { return yieldToElder(ctx, member, fleet, self) })
	s.Node = &NodeFacts{Node: self, DataDir: dir.Path()}
	return member.Announce(self)
}

func (s *Server) boundNodeURL() string {
	bound := s.ports.node.listener.Addr().(*net.TCPAddr)
	if s.options.Settings.TLS.Cert == "" {
		return "http://" + bound.String()
	}
	return "https://" + net.JoinHostPort(cmp.Or(s.Addresses.TLS.Name, bound.IP.String()), strconv.Itoa(bound.Port))
}

// openServed opens a node's location and starts its background work. With a known disk, a blank folder is one that is
// not mounted, and is never made a new store.
func (s *Server) openServed(ctx context.Context, dir *datadir.Dir, known string) (*file.Location, error) {
	name, details := s.options.Settings.NodeName, config.FileDetails{Path: dir.BlobsPath()}
	if cfg := s.options.Config; cfg.Path != "" {
		served, err := cfg.Served(name)
		if err != nil {
			return nil, err
		}
		details = served.File
	}
	log := s.log("node")
	location, err := file.OpenLocation(ctx, file.Options{Mountpaths: details.Mountpaths(), Mirror: details.Mirror, Identity: known, Memo: dir.NodeMountpathsPath(), Log: log})
	if err != nil {
		return nil, err
	}
	s.release(location.Close)
	s.keep(location.Run)
	if away := location.Away(); away != nil {
		log.Warn().Err(away).Msg("the node's disks are away: mount them, or if they are lost for good, start the node with a new data folder")
	}
	if location.Identity() == known {
		return location, nil
	}
	return location, dir.SetNodeDisk(name, location.Identity())
}

// rival fails if another process that counts answers under a node's name. An earlier run that gossip still has does not answer.
func rival(ctx context.Context, member *gossip.Member, fleet *node.Fleet, self gossip.Node, counts func(gossip.Node) bool) error {
	for _, run := range member.Runs(self.Name) {
		if run.Instance == self.Instance || run.Failed || !counts(run) {
			continue
		}
		if err := fleet.Ping(ctx, run); err == nil || errors.Is(err, node.ErrDiskless) {
			return fmt.Errorf("a node named %q runs already, at %s; stop it, or give this one another name with %s", self.Name, run.URL, config.SettingNodeName.Ways())
		}
	}
	return nil
}

// yieldToElder ends the younger of two nodes with one name that had not met when they started.
func yieldToElder(ctx context.Context, member *gossip.Member, fleet *node.Fleet, self gossip.Node) error {
	ticker := time.NewTicker(rivalInterval)
	defer ticker.Stop()
	elder := func(run gossip.Node) bool {
		return cmp.Or(cmp.Compare(run.Started.UnixNano(), self.Started.UnixNano()), cmp.Compare(run.Instance, self.Instance)) < 0
	}
	for {
		select {
		case <-ticker.C:
			if err := rival(ctx, member, fleet, self, elder); err != nil {
				return err
			}
		case <-ctx.Done():
			return nil
		}
	}
}
