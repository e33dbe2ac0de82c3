package processor

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestProcessorFollowsTheGatewaysSites(t *testing.T) {
	r := newRig(t, 1)
	var listed atomic.Pointer[string]
	w := r.start(Options{Sites: func(context.Context) ([]string, error) {
		if site := listed.Load(); site != nil {
			return []string{*site}, nil
		}
		return nil, errors.New("connection refused")
	}}, succeed)
	require.ErrorContains(t, w.Ready(), "gateway")

	for _, site := range []string{"first", "second"} {
		r.publish(site, "k")
		listed.Store(&site)
		require.Eventually(t, func() bool {
			counts := w.Counts()
			return len(counts) == 1 && counts[0].Name == site && counts[0].Done == 1 && counts[0].Partitions > 0 && w.Ready() == nil
		}, time.Minute, 10*time.Millisecond)
	}
}

func TestResumeSignalHastensOnlyAPausedSite(t *testing.T) {
	now := time.Now()
	for state, opens := range map[gateState]time.Time{gatePaused: {}, gateDown: now} {
		g := &gate{state: state, freshKeys: probing{next: now}, failedKeys: probing{next: now}}
		g.probeNow()
		require.Equal(t, opens, g.opensAt(true))
	}
}
