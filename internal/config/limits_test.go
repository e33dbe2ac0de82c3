package config

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestRateIsReadInBitsOrBytesAsWritten(t *testing.T) {
	for text, want := range map[string]int64{
		"50MB": 50e6, "50MB/s": 50e6, " 50 MBps ": 50e6, "1.5GB/sec": 1.5e9, "100kB": 1e5, "100KB": 1e5, "1TB": 1e12,
		"10MiB/s": 10 << 20, "64KiB": 64 << 10, "65536B": 64 << 10, "2 Mbytes/s": 2e6,
		"400Mbit": 50e6, "400mbit/s": 50e6, "400Mbps": 50e6, "1Gbps": 125e6, "8Mibit": 1 << 20,
	} {
		rate, err := ParseRate(text)
		require.NoError(t, err, text)
		require.Equal(t, want, rate, text)
	}
}

func TestRateThatIsUnclearOrOutOfRangeIsRefusedWithItsCause(t *testing.T) {
	for want, texts := range map[error][]string{
		errRateAmbiguous: {"5000000", "50M", "50mb", "50Mb", "50Mb/s", "50Mi", "50MBPS"},
		errRateLow:       {"0", "0MB", "65535B", "64kB", "500kbit"},
		errRateHigh:      {"2TB", strings.Repeat("9", 30) + "B", strings.Repeat("9", 400) + "B"},
		errRate:          {"", "MB", "-1MB", "1,5MB", "1e9B", "NaN", "50MB/h", "50EB", "50iB", "fast"},
	} {
		for _, text := range texts {
			_, err := ParseRate(text)
			require.ErrorIs(t, err, want, text)
		}
	}
}

func withSiteKeys(t *testing.T, keys string) string {
	t.Helper()
	return edit(t, sample(t, "sample.yaml"), "type: aws_s3}", "type: aws_s3, "+keys+"}")
}

func TestSiteTakesABandwidthLimitAndADeleteGuard(t *testing.T) {
	config, err := loadText(t, withSiteKeys(t, "bandwidthLimit: 50MB, deleteGuard: {limit: 1000, window: 10m}"))
	require.NoError(t, err)
	want := sampleSites()
	want[0].BandwidthLimit, want[0].DeleteGuard = 50e6, DeleteGuard{Limit: 1000, Window: 10 * time.Minute}
	require.Equal(t, want, config.Sites)

	config, err = loadText(t, withSiteKeys(t, "deleteGuard: {limit: 0, window: 30d}"))
	require.NoError(t, err)
	require.Equal(t, DeleteGuard{Window: 30 * day}, config.Sites[0].DeleteGuard)
}

func TestBadLimitOfASiteIsOneProblemWithItsLine(t *testing.T) {
	for keys, cause := range map[string]string{
		"bandwidthLimit: 50M":                    "bandwidthLimit could mean bits or bytes",
		"bandwidthLimit: 1kB":                    "below the lowest limit, 64KiB",
		`bandwidthLimit: "${SECRET}"`:            "bandwidthLimit is not a rate",
		"bandwithLimit: 50MB":                    "did you mean bandwidthLimit?",
		"deleteGuard: 1000":                      "deleteGuard must hold keys and values",
		"deleteGuard: {window: 1m}":              "deleteGuard has no limit",
		"deleteGuard: {limit: 5}":                "deleteGuard has no window",
		"deleteGuard: {limit: 5, windw: 1m}":     "did you mean window?",
		"deleteGuard: {limit: -1, window: 1m}":   "limit must be a whole number",
		"deleteGuard: {limit: 5, window: 10}":    "window is not a duration",
		"deleteGuard: {limit: 5, window: 999ms}": "window must be from 1s to 30d",
		"deleteGuard: {limit: 5, window: 30d1s}": "window must be from 1s to 30d",
	} {
		text := withSiteKeys(t, keys)
		problems := problemsOf(t, text)
		require.Len(t, problems, 1, keys)
		require.Contains(t, problems[0].Message, cause)
		require.Contains(t, strings.Split(text, "\n")[problems[0].Line-1], keys)
	}
	require.Len(t, problemsOf(t, withSiteKeys(t, "deleteGuard: ~")), 2, "an empty guard would guard nothing")
}
