package main

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// asProgram makes the test binary the program itself, for the tests that send signals.
const asProgram = "TEST_RUN_MAIN"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
	}
	for _, entry := range os.Environ() {
		if variable, _, _ := strings.Cut(entry, "="); strings.HasPrefix(variable, "AFTERBEAT_") && !strings.HasPrefix(variable, "AFTERBEAT_TEST_") {
			_ = os.Unsetenv(variable)
		}
	}
	os.Exit(m.Run())
}

func TestWrongUsageExitsTwoAndNamesTheMistakeWithoutAServer(t *testing.T) {
	requireWrongUsage(t, map[string]string{
		"statu":                               "did you mean status?",
		"failed":                              "list, retry",
		"failed zzz":                          "have: list, retry",
		"status --jsn":                        "unknown flag",
		"status backup":                       "too many arguments",
		"pause":                               "pause SITE",
		"wait --timeout 5":                    "a number and a unit",
		"wait --site=":                        "it is empty",
		"failed retry":                        "nothing is selected",
		"failed retry --site= s3://photos":    "it is empty",
		"failed retry --exact s3://photos":    "need a key",
		"failed retry --all --version-id 1":   "need a key",
		"failed list photos/\x1b[2J":          "does not start with s3://",
		"failed list s3:///cat":               "names no bucket",
		"failed list s3://photos/\xff":        "not UTF-8",
		"explain s3://photos/":                "names no key",
		"up --listen 8000":                    "HOST:PORT",
		"up --config absent.yaml":             "cannot read the config file",
		"status --admin-url http://[::1]:999": "AFTERBEAT_ADMIN_TOKEN",
		"gateway":                             "AFTERBEAT_DATABASE_URL: not set",
		"populator --database-url postgres://127.0.0.1:1/d": "AFTERBEAT_KAFKA_BROKERS: not set",
		"processor --kafka-brokers 127.0.0.1:1":             "AFTERBEAT_SERVICE_ACCESS_KEY: not set",
		"processor --database-url postgres://127.0.0.1:1/d": "unknown flag",
		"migrate": "AFTERBEAT_DATABASE_URL: not set",
		"migrate --database-url postgres://127.0.0.1:1/d": "no embedded store to move",
		"demo absent": "cannot read the folder",
	})
}

func TestEveryOperatorCommandSaysSoIfNoServerRuns(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, line := range []string{
		"status", "wait", "failed list", "failed retry --all", "pause a", "resume a", "explain s3://photos/cat",
		"limit a off", "abandon a", "held list", "held release --site a", "held discard --site a",
		"backfill s3://photos --site a", "verify s3://photos --site a", "restore s3://photos --site a",
		"job list", "job show 1", "job abort 1", "job resume 1",
		"heal", "rebalance", "cleanup", "reconcile s3://photos", "location drain a",
	} {
		stdout, stderr := begin(t, strings.Fields(line+" --json")...).exits(t, exitFailed)
		require.Empty(t, stdout)
		require.Contains(t, stderr, "start one with afterbeat up")
	}
}

func TestVersionNamesTheBuild(t *testing.T) {
	built := decoded[version](t, begin(t, "version", "--json"), exitDone)
	require.NotEmpty(t, built.Version)
	stdout, _ := begin(t, "version").exits(t, exitDone)
	require.Contains(t, stdout, "afterbeat "+built.Version)
}
