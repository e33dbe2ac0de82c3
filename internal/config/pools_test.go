package config

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/schemas"
)

func TestPoolsTakeTheirKeysAndKeepTheOtherDefaults(t *testing.T) {
	config, err := loadText(t, sample(t, "pools.yaml"))
	require.NoError(t, err)
	hashed := placement.NewConfig("default", "local", "c", "d")
	hashed.Factor, hashed.WriteQuorum, hashed.Members[1].Weight, hashed.AutoRebalance = 3, 2, 2.5, false
	hashed.UnhealthyThreshold, hashed.DontCleanupTime, hashed.HealInterval, hashed.ReconcileInterval = 0, day, 5*time.Second, 12*time.Hour
	even := placement.NewConfig("even", "a", "b")
	even.Placement, even.AutoRebalance, even.RebalanceInterval, even.RebalanceThreshold = schemas.PlacementSpread, false, time.Hour, 0.25
	tight := placement.NewConfig("tight", "b", "a")
	tight.Placement, tight.AutoRebalance = schemas.PlacementPack, false
	require.Equal(t, []placement.Config{hashed, even, tight}, config.Pools)
	require.EqualValues(t, 500_000_000_000, config.Locations[0].SizeLimit)
	require.EqualValues(t, 250_000_000, config.Locations[1].SizeLimit)
}

func TestEachFaultOfAPoolIsOneProblem(t *testing.T) {
	for _, c := range []struct {
		line  int
		cause string
		edits []string
	}{
		{2, "could count in thousands or in 1024s", []string{"500", "500G"}},
		{2, "must be a number of GB", []string{"500", "0"}},
		{2, "must be a number of GB", []string{"500", "NaN"}},
		{2, "must be a number of GB", []string{"500", "99999999999"}},
		{5, "none can in an archive", []string{"  d: {", "  e: {type: aws_s3, sizeLimitGB: 1, details: {bucketName: e, credentials: default, storageClass: GLACIER}}\n  d: {"}},
		{8, `has the location "c" twice`, []string{"c, d]", "c, c]"}},
		{8, "are the same storage", []string{"two", "one"}},
		{8, "locations is empty", []string{"[local, c, d]", "[]"}},
		{8, "has an empty item", []string{"c, d]", "c, null]"}},
		{8, "must be a list", []string{"[local, c, d]", "c"}},
		{9, `factor "4" is above the number of locations in pool "default", which is 3`, []string{"factor: 3", "factor: 4"}},
		{9, "factor must be a whole number", []string{"factor: 3", "factor: 0"}},
		{10, "is above the factor", []string{"writeQuorum: 2", "writeQuorum: 4"}},
		{11, "must be a number above 0", []string{"2.5", "0"}},
		{11, "must be a number above 0", []string{"2.5", "-1"}},
		{11, "must be a number above 0", []string{"2.5", "Inf"}},
		{11, `the weight of "c" is empty`, []string{"2.5", ""}},
		{11, `the weight of "a" is for no location`, []string{"c: 2.5", "a: 2.5"}},
		{12, "rebalanceInterval is only for the placement pack or spread", []string{"autoRebalance: false", "rebalanceInterval: 1h"}},
		{13, "is not a duration", []string{"Threshold: 0", "Threshold: 10"}},
		{15, "healInterval must be at least 1s", []string{"5s", "500ms"}},
		{15, "healInterval must be at least 1s", []string{"5s", "0"}},
		{16, "reconcileInterval must be at least 1s, or 0", []string{"12h", "1ms"}},
		{18, `spread needs sizeLimitGB on every location, and "c" has none`, []string{"[a, b]", "[a, c]"}},
		{18, "the built-in local takes none", []string{"[a, b]", "[a, local]"}},
		{18, "are the same storage", []string{"/mnt/b", "/mnt/a/", "[b, a]", "[b]"}},
		{19, "placement is unknown; use hrw, pack or spread", []string{"spread", "random"}},
		{21, "must be a percentage", []string{"25%", "0.25"}},
		{22, "weights is only for the placement hrw", []string{"pack}", "pack, weights: {a: 2}}"}},
		{22, "autoRebalance is only for the placement hrw", []string{"pack}", "pack, autoRebalance: true}"}},
		{22, "rebalanceThreshold is only for the placement spread", []string{"pack}", "pack, rebalanceThreshold: 5%}"}},
	} {
		t.Run(c.cause, func(t *testing.T) {
			problems := problemsOf(t, edit(t, sample(t, "pools.yaml"), c.edits...))
			require.Len(t, problems, 1)
			require.Contains(t, problems[0].Message, c.cause)
			require.Equal(t, c.line, problems[0].Line)
		})
	}
}

func TestLinkToAMembersFolderIsTheSameStorage(t *testing.T) {
	folder, link := t.TempDir(), filepath.Join(t.TempDir(), "link")
	require.NoError(t, os.Symlink(folder, link))
	problems := problemsOf(t, edit(t, sample(t, "pools.yaml"), "/mnt/a", folder, "/mnt/b", link))
	require.Contains(t, problems[0].Message, "are the same storage")
}
