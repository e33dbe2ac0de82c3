package deploy

import (
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/harness"
)

func roles() []string { return []string{"gateway", "populator", "processor"} }

func readFile(t *testing.T, dir, name string) string {
	text, err := os.ReadFile(filepath.Join(dir, name))
	require.NoError(t, err)
	return string(text)
}

// process is a server as a deployment describes it.
type process struct {
	name string
	args []string
	// env has an empty value for each blank of a template.
	env map[string]string
	// config is the text of the file that AFTERBEAT_CONFIG names.
	config string
	// writable are the only folders that are not read-only.
	writable []string
}

func allProcesses(t *testing.T) (all []process) {
	manifests := readManifests(t)
	for _, role := range roles() {
		all = append(all, manifests.process(t, role))
	}
	for _, name := range unitNames(t) {
		all = append(all, unitProcess(t, name))
	}
	return all
}

// filled returns the process with its blanks filled in, as an operator would.
func (p process) filled() process {
	p.env = maps.Clone(p.env)
	for name, value := range p.env {
		switch {
		case value != "":
		case name == "AFTERBEAT_DATABASE_URL":
			p.env[name] = "postgres://afterbeat@127.0.0.1/afterbeat"
		case name == "AFTERBEAT_REDIS_URL":
			p.env[name] = "redis://127.0.0.1/0"
		case name == "AFTERBEAT_KAFKA_SASL_MECHANISM":
			p.env[name] = "SCRAM-SHA-512"
		default:
			p.env[name] = strings.ReplaceAll(name, "_", "")
		}
	}
	return p
}

// command runs the binary in the process's environment, with its paths moved to a temporary folder.
func (p process) command(t *testing.T, binary string, args ...string) harness.Command {
	c := harness.Command{Dir: t.TempDir(), Args: append([]string{binary}, args...), Env: []string{"AWS_EC2_METADATA_DISABLED=true", "GORACE=atexit_sleep_ms=0"}}
	for name, value := range p.env {
		switch name {
		case "AFTERBEAT_DATA_DIR":
			value = filepath.Join(c.Dir, "data")
		case "AFTERBEAT_CONFIG":
			require.NotEmpty(t, p.config, "nothing provides %s", value)
			value = filepath.Join(c.Dir, "config.yaml")
			require.NoError(t, os.WriteFile(value, []byte(p.config), 0o600))
		}
		c.Env = append(c.Env, name+"="+value)
	}
	return c
}

// isolated returns the process listening on loopback, with all that it depends on at a port where nothing answers.
func (p process) isolated(t *testing.T) process {
	reserve := func() string {
		port, err := harness.ReservePort()
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, port.Release()) })
		return port.Address()
	}
	dead := reserve()
	p.env = maps.Clone(p.env)
	for name, value := range map[string]string{
		"AFTERBEAT_DATABASE_URL":  "postgres://afterbeat@" + dead + "/afterbeat",
		"AFTERBEAT_REDIS_URL":     "redis://" + dead,
		"AFTERBEAT_KAFKA_BROKERS": dead,
		"AFTERBEAT_GATEWAY_URL":   "http://" + dead,
	} {
		if p.env[name] != "" {
			p.env[name] = value
		}
	}
	p.env["AFTERBEAT_ADMIN_LISTEN"], p.env["AFTERBEAT_LISTEN"], p.env["AFTERBEAT_KAFKA_LISTEN"] = reserve(), "127.0.0.1:0", "127.0.0.1:0"
	return p
}

func TestProcessorsHoldNoDatabaseOrCloudCredentials(t *testing.T) {
	for _, p := range []process{readManifests(t).process(t, "processor"), unitProcess(t, "afterbeat-processor.service")} {
		require.Empty(t, p.config, p.name)
		for name := range p.env {
			require.Regexp(t, `^(AFTERBEAT_(ADMIN_LISTEN|GATEWAY_URL|REDIS_URL|SERVICE_.*|KAFKA_.*)|GOTRACEBACK)$`, name, p.name)
		}
	}
}

func TestDataFoldersAreWritable(t *testing.T) {
	for _, p := range allProcesses(t) {
		if p.args[0] == "up" || p.args[0] == "gateway" {
			require.Contains(t, p.writable, p.env["AFTERBEAT_DATA_DIR"], p.name)
		}
	}
}
