package harness

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"

	"github.com/afterbeat/afterbeat/schemas"
)

// Environment is what a user's shell has on the server's machine, with the binary first on its PATH.
// Nothing else of the caller's is passed on, so no real key or profile is within reach.
func (s *Server) Environment() []string {
	return []string{
		"HOME=" + s.Dir,
		"TMPDIR=" + s.Dir,
		"PATH=" + filepath.Dir(s.binary) + string(os.PathListSeparator) + os.Getenv("PATH"),
		"LANG=C.UTF-8",
		"AWS_EC2_METADATA_DISABLED=true",
		fmt.Sprintf("GORACE=atexit_sleep_ms=0 log_path=%q", s.racePrefix()),
	}
}

// CLI returns an afterbeat command in the server's directory and with its settings. It is given no
// token, and so has to find the server by itself.
func (s *Server) CLI(args ...string) Command {
	return Command{Dir: s.Dir, Env: append(s.Environment(), s.settings...), Args: append([]string{s.binary}, args...)}
}

// Wait returns once nothing is pending or failed, and every event is published.
func (s *Server) Wait(ctx context.Context, args ...string) error {
	_, err := s.CLI(append([]string{"wait", "--timeout", Patience.String()}, args...)...).Output(ctx)
	return err
}

// Status returns what "afterbeat status" says of a site.
func (s *Server) Status(ctx context.Context, site string) (schemas.SiteStatus, error) {
	overview, err := JSON[schemas.Overview](ctx, s, "status")
	if err != nil {
		return schemas.SiteStatus{}, err
	}
	for _, status := range overview.Sites {
		if status.Site == site {
			return status, nil
		}
	}
	return schemas.SiteStatus{}, fmt.Errorf("afterbeat status does not list the site %q", site)
}

// Operator gives the commands that call one server.
type Operator interface {
	CLI(args ...string) Command
}

// JSON runs an operator's command with --json, and decodes what it prints.
func JSON[T any](ctx context.Context, s Operator, args ...string) (answer T, err error) {
	output, err := s.CLI(append(args, "--json")...).Output(ctx)
	if err != nil {
		return answer, err
	}
	if err := json.Unmarshal([]byte(output), &answer); err != nil {
		return answer, fmt.Errorf("afterbeat %v: %w\n%s", args, err, tail(output))
	}
	return answer, nil
}
