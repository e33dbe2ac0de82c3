package harness

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/internal/datadir"
)

// Patience is the deadline of every wait. It is far above what a busy machine needs, as it only
// ends a run that has gone wrong.
const Patience = 3 * time.Minute

// Options describes a server.
type Options struct {
	Binary string
	// Parent is where the server's own folder is made.
	Parent string
	Sites  []Site
	// Config is the text of the config file, in place of one that is made from Sites.
	Config string
	// OverHTTP has the processor call the backbeat routes at the server's own S3 address.
	OverHTTP bool
	// Settings are further variables, as NAME=VALUE.
	Settings []string
}

// Credentials are those that a server made on its first start.
type Credentials struct {
	AccessKey        string `json:"accessKey"`
	SecretKey        string `json:"secretKey"`
	ServiceAccessKey string `json:"serviceAccessKey"`
	ServiceSecretKey string `json:"serviceSecretKey"`
	AdminToken       string `json:"adminToken"`
}

// Server is "afterbeat up" in a working directory of its own. It keeps its S3 address over restarts.
// The methods that start and stop it must not run beside any other.
type Server struct {
	Daemon
	Credentials Credentials
	// Addresses are those of the latest start.
	Addresses datadir.Addresses

	binary   string
	settings []string
	port     *Port
}

// Start makes a server and waits until it is ready. The caller must Close it.
func Start(ctx context.Context, options Options) (*Server, error) {
	dir, err := os.MkdirTemp(options.Parent, "server-")
	if err != nil {
		return nil, err
	}
	port, err := ReservePort()
	if err != nil {
		return nil, err
	}
	config, secrets := configFile(options.Sites)
	s := &Server{binary: options.Binary, port: port, settings: slices.Concat(secrets, options.Settings, []string{
		"AFTERBEAT_LISTEN=" + port.Address(), "AFTERBEAT_ADMIN_LISTEN=127.0.0.1:0", "AFTERBEAT_KAFKA_LISTEN=127.0.0.1:0",
	})}
	if options.OverHTTP {
		s.settings = append(s.settings, "AFTERBEAT_GATEWAY_URL="+s.S3().URL)
	}
	s.Dir = dir
	s.Daemon = Daemon{Command: s.CLI("up", "--config", "afterbeat.yaml"), Name: "afterbeat up", LogPath: filepath.Join(dir, "server.log")}
	if err = s.Configure(cmp.Or(options.Config, config)); err == nil {
		err = s.Restart(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, port.Release(), os.RemoveAll(dir))
	}
	return s, nil
}

// Configure replaces the config file, for the next start.
func (s *Server) Configure(text string) error {
	return os.WriteFile(filepath.Join(s.Dir, "afterbeat.yaml"), []byte(text), 0o600)
}

// DataDir is the data folder, which is in its default place.
func (s *Server) DataDir() string { return filepath.Join(s.Dir, "afterbeat-data") }

// S3 is the server as its clients see it.
func (s *Server) S3() Endpoint {
	return Endpoint{URL: "http://" + s.port.Address(), AccessKey: s.Credentials.AccessKey, SecretKey: s.Credentials.SecretKey}
}

// Restart starts a server that has ended, and waits until it is ready. ctx bounds only that wait.
func (s *Server) Restart(ctx context.Context) error {
	if err := s.Launch(); err != nil {
		return err
	}
	if err := s.Await(ctx, s.announced); err != nil {
		s.Kill()
		return err
	}
	made, err := os.ReadFile(filepath.Join(s.DataDir(), "credentials.json"))
	if err == nil {
		err = json.Unmarshal(made, &s.Credentials)
	}
	if err != nil {
		s.Kill()
	}
	return err
}

// announced returns nil once the server has said where it listens, and is ready there.
func (s *Server) announced(ctx context.Context) error {
	running, err := datadir.Running(s.DataDir())
	if err != nil {
		return err
	}
	s.Addresses = running.Addresses
	return s.Ready(ctx)
}

// Ready returns nil if /readyz answers 200.
func (s *Server) Ready(ctx context.Context) error {
	_, err := Get(ctx, s.Addresses.AdminURL()+"/readyz")
	return err
}

// Close stops the server and removes its folder. It fails if the server does not stop cleanly,
// or if it or a command has ever reported a data race.
func (s *Server) Close() error {
	var err error
	if s.Running() {
		err = s.Stop()
	}
	return errors.Join(err, s.Races(), s.port.Release(), os.RemoveAll(s.Dir))
}
