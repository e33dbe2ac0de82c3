// Package periodic owns the loop of work that is done again and again, and may fail for a while,
// and the wait between two tries.
package periodic

import (
	"context"
	"time"

	"github.com/rs/zerolog"
)

// Run calls pass at once and then at an interval, until ctx ends. It logs the first failure of each run of them.
func Run(ctx context.Context, interval time.Duration, what string, log zerolog.Logger, pass func(context.Context) error) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for failing := false; ; {
		err := pass(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			log.Error().Err(err).Msg(what + " failed; it is tried again until it works")
		}
		failing = err != nil
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// Sleep waits, and returns the error of a context that has ended by then.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err()
}
