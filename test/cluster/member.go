package cluster

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/afterbeat/afterbeat/test/harness"
)

// Member is one role's process. It keeps its addresses over restarts.
type Member struct {
	harness.Daemon
	AdminURL string
	// S3 is set for a gateway.
	S3 harness.Endpoint
}

// Start starts a member that is not running, and waits until it is ready.
func (m *Member) Start(ctx context.Context) error {
	if err := m.Launch(); err != nil {
		return err
	}
	return m.Await(ctx, m.Ready)
}

func (m *Member) alive(ctx context.Context) error {
	_, err := harness.Get(ctx, m.AdminURL+"/healthz")
	return err
}

// Ready returns nil if /readyz answers 200.
func (m *Member) Ready(ctx context.Context) error {
	_, err := harness.Get(ctx, m.AdminURL+"/readyz")
	return err
}

// Metric returns the value of a series, which is written as /metrics writes it: NAME{LABEL="VALUE"}.
func (m *Member) Metric(ctx context.Context, series string) (float64, error) {
	text, err := harness.Get(ctx, m.AdminURL+"/metrics")
	if err != nil {
		return 0, err
	}
	for line := range strings.Lines(string(text)) {
		if value, found := strings.CutPrefix(line, series+" "); found {
			return strconv.ParseFloat(strings.TrimSpace(value), 64)
		}
	}
	return 0, fmt.Errorf("%s has no metric %s", m.Name, series)
}

// CLI returns an operator's command that calls this gateway.
func (m *Member) CLI(args ...string) harness.Command {
	return harness.Command{Dir: m.Dir, Env: m.Env, Args: append([]string{m.Args[0]}, args...)}
}

// Wait returns once nothing is pending or failed, and every event is published. It asks this gateway.
func (m *Member) Wait(ctx context.Context, args ...string) error {
	_, err := m.CLI(append([]string{"wait", "--timeout", harness.Patience.String()}, args...)...).Output(ctx)
	return err
}
