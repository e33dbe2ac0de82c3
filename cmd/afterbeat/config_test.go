package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func check(t *testing.T, code int, args ...string) checkResult {
	t.Helper()
	result := decoded[checkResult](t, begin(t, append([]string{"config", "check", "--json"}, args...)...), code)
	require.Equal(t, code == exitDone, result.OK)
	return result
}

func TestConfigCheckAsksTheSitesOnlyWithProbe(t *testing.T) {
	destination := servertest.Start(t, servertest.Options(t))
	site, link := destination.Site(t, "backup")
	path := configOf(t, site)
	t.Chdir(t.TempDir())

	require.Equal(t, []checkedSite{{Site: "backup"}}, check(t, exitDone, "--config", path).Sites)
	require.Empty(t, link.Counts(proxy.Match{}))

	require.False(t, *check(t, exitFailed, "--config", path, "--probe").Sites[0].Reachable)
	stdout, _ := begin(t, "config", "check", "--config", path, "--probe").exits(t, exitFailed)
	require.Contains(t, stdout, "NOT reachable: NoSuchBucket")

	destination.Bucket("backup").Create(t)
	require.True(t, *check(t, exitDone, "--config", path, "--probe").Sites[0].Reachable)
	require.Empty(t, destination.Bucket("backup").List(t, ""))
	require.NoDirExists(t, "afterbeat-data")
}

func TestConfigCheckListsEveryProblemWithItsPlace(t *testing.T) {
	path := writeConfig(t, "locationConstraint: {}\nreplicationEndpoints: [{site: rak, type: aws_s3}]\n")

	_, stderr := begin(t, "config", "check", "--config", path).exits(t, exitUsage)
	require.Contains(t, stderr, path+":1: ")
	require.Contains(t, stderr, path+":2: ")
	require.Len(t, check(t, exitUsage, "--config", path).Problems, 2)
	require.Equal(t, "--attempts", check(t, exitUsage, "--attempts", "0").Problems[0].Source)
	require.Equal(t, "AFTERBEAT_GOSSIP_JOIN", check(t, exitUsage, "--gossip-key", "0123456789abcdef").Problems[0].Source)
}

func TestConfigCheckProbesHomesAndCreatesNoFolder(t *testing.T) {
	disk := filepath.Join(t.TempDir(), "disk")
	path := writeConfig(t, "locationConstraints: {nfs: {type: file, details: {mountpaths: ['"+disk+"']}}}\npools: {default: {locations: [nfs]}}\n")

	stdout, _ := begin(t, "config", "check", "--config", path).exits(t, exitDone)
	require.Contains(t, stdout, "nfs: folder "+disk+" (pool default)")
	require.Contains(t, check(t, exitFailed, "--config", path, "--probe").Locations[0].Error, "mount its disk")

	require.NoError(t, os.Mkdir(disk, 0o700))
	require.True(t, *check(t, exitDone, "--config", path, "--probe").Locations[0].Reachable)
}
