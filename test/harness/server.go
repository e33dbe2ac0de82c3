package harness

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"syscall"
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
	Dir         string
	Credentials Credentials
	// Addresses are those of the latest start.
	Addresses datadir.Addresses

	binary   string
	settings []string
	port     *Port
	process  *process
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
	s := &Server{Dir: dir, binary: options.Binary, port: port, settings: slices.Concat(secrets, options.Settings, []string{
		"AFTERBEAT_LISTEN=" + port.Address(), "AFTERBEAT_ADMIN_LISTEN=127.0.0.1:0", "AFTERBEAT_KAFKA_LISTEN=127.0.0.1:0",
	})}
	if options.OverHTTP {
		s.settings = append(s.settings, "AFTERBEAT_GATEWAY_URL="+s.S3().URL)
	}
	if err = os.WriteFile(filepath.Join(dir, "afterbeat.yaml"), []byte(config), 0o600); err == nil {
		err = s.Restart(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, port.Release(), os.RemoveAll(dir))
	}
	return s, nil
}

// DataDir is the data folder, which is in its default place.
func (s *Server) DataDir() string { return filepath.Join(s.Dir, "afterbeat-data") }

// S3 is the server as its clients see it.
func (s *Server) S3() Endpoint {
	return Endpoint{URL: "http://" + s.port.Address(), AccessKey: s.Credentials.AccessKey, SecretKey: s.Credentials.SecretKey}
}

// Restart starts a server that has ended, and waits until it is ready. ctx bounds only that wait.
func (s *Server) Restart(ctx context.Context) error {
	log, err := os.OpenFile(s.logPath(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	up := s.CLI("up", "--config", "afterbeat.yaml")
	if s.process, err = up.start(context.WithoutCancel(ctx), log, log); err != nil {
		return fmt.Errorf("start afterbeat up: %w", err)
	}
	if err := s.awaitReady(ctx); err != nil {
		s.Kill()
		return fmt.Errorf("afterbeat up did not become ready: %w\n%s", err, s.LogTail())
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

func (s *Server) awaitReady(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	for {
		running, err := datadir.Running(s.DataDir())
		if err == nil {
			s.Addresses = running.Addresses
			if err = s.Ready(ctx); err == nil {
				return nil
			}
		}
		select {
		case <-time.After(20 * time.Millisecond):
		case <-s.process.exited:
			return fmt.Errorf("it ended with %s", s.process.cmd.ProcessState)
		case <-ctx.Done():
			return errors.Join(err, ctx.Err())
		}
	}
}

// Ready returns nil if /readyz answers 200.
func (s *Server) Ready(ctx context.Context) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.Addresses.AdminURL()+"/readyz", nil)
	if err != nil {
		return err
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("/readyz: %s: %s", response.Status, body)
	}
	return err
}

// Terminate sends SIGTERM.
func (s *Server) Terminate() error { return s.process.cmd.Process.Signal(syscall.SIGTERM) }

// AwaitExit waits for the server to end, and fails unless its exit code is zero.
func (s *Server) AwaitExit() error {
	select {
	case <-s.process.exited:
	case <-time.After(Patience):
		// Go answers this signal with the stack of every goroutine.
		_ = s.process.cmd.Process.Signal(syscall.SIGQUIT)
		<-s.process.exited
	}
	if s.process.err != nil {
		return fmt.Errorf("afterbeat up did not end cleanly: %w\n%s", s.process.err, s.LogTail())
	}
	return nil
}

// Stop ends the server with SIGTERM.
func (s *Server) Stop() error { return errors.Join(s.Terminate(), s.AwaitExit()) }

// Kill ends the server with SIGKILL, if it is running.
func (s *Server) Kill() {
	_ = s.process.cmd.Process.Kill()
	<-s.process.exited
}

// Close stops the server and removes its folder. It fails if the server does not stop cleanly,
// or if it or a command has ever reported a data race.
func (s *Server) Close() error {
	var err error
	if s.process != nil && s.process.running() {
		err = s.Stop()
	}
	return errors.Join(err, s.Races(), s.port.Release(), os.RemoveAll(s.Dir))
}
