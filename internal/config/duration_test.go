package config

import (
	"testing"
	"time"

	"github.com/spf13/pflag"
	"github.com/stretchr/testify/require"
)

func TestDurationFlagTakesDaysAndPrintsWhatItReads(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "250ms": 250 * time.Millisecond, "1h30m": 90 * time.Minute,
		"7d": 168 * time.Hour, "1.5d": 36 * time.Hour, "1d12h": 36 * time.Hour,
		"10 m": 10 * time.Minute, "10min": 10 * time.Minute, "1D": 24 * time.Hour, "1 hour 30 Minutes": 90 * time.Minute,
		"2w": 336 * time.Hour, ` "30s" `: 30 * time.Second,
	} {
		var d, again Duration
		flags := pflag.NewFlagSet("wait", pflag.ContinueOnError)
		flags.Var(&d, "timeout", "")
		require.NoError(t, flags.Parse([]string{"--timeout", text}))
		require.Equal(t, want, time.Duration(d))
		require.NoError(t, again.Set(d.String()))
		require.Equal(t, d, again)
	}
}

func TestDurationRefusesAmbiguousNegativeAndOverflowingText(t *testing.T) {
	for _, text := range []string{"", "10", "d", "1d5", "1d-1h", "-1s", "-1d", "1..2d", "1y", "1 month", "1,5h", "1:30", "106752d", "106751d24h"} {
		require.ErrorIs(t, new(Duration).Set(text), errDuration, text)
	}
	require.ErrorIs(t, new(Duration).Set("1M"), errDurationAmbiguous)
}
