package deploy

import (
	"path"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

const systemdDir = "../../deploy/systemd"

// assignments are the NAME=VALUE lines of a unit or an environment file. A name may repeat.
type assignments map[string][]string

func readAssignments(t *testing.T, name string) assignments {
	all := assignments{}
	for line := range strings.Lines(readFile(t, systemdDir, name)) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' && line[0] != '[' {
			key, value, ok := strings.Cut(line, "=")
			require.True(t, ok, "%s: %q", name, line)
			all[key] = append(all[key], value)
		}
	}
	return all
}

func (a assignments) one(t *testing.T, name string) string {
	require.Len(t, a[name], 1, name)
	return a[name][0]
}

func unitNames(t *testing.T) []string {
	names, err := filepath.Glob(filepath.Join(systemdDir, "*.service"))
	require.NoError(t, err)
	require.Len(t, names, len(roles())+2, "and one each for up and a node")
	for i, name := range names {
		names[i] = filepath.Base(name)
	}
	return names
}

// unitProcess is what systemd would start for a unit.
func unitProcess(t *testing.T, name string) process {
	unit := readAssignments(t, name)
	p := process{name: "systemd/" + name, args: strings.Fields(unit.one(t, "ExecStart"))[1:], env: map[string]string{}}
	for _, variable := range unit["Environment"] {
		key, value, _ := strings.Cut(variable, "=")
		p.env[key] = value
	}
	file := readAssignments(t, path.Base(unit.one(t, "EnvironmentFile")))
	for key := range file {
		p.env[key] = file.one(t, key)
	}
	for _, folder := range unit["StateDirectory"] {
		p.writable = append(p.writable, "/var/lib/"+folder)
	}
	if config := p.env["AFTERBEAT_CONFIG"]; config != "" {
		p.config = readFile(t, systemdDir, path.Base(config))
	}
	return p
}

func TestRolesCanShareAMachine(t *testing.T) {
	taken := map[string]bool{}
	for _, role := range roles() {
		address := unitProcess(t, "afterbeat-"+role+".service").env["AFTERBEAT_ADMIN_LISTEN"]
		require.NotEmpty(t, address, role)
		require.NotContains(t, taken, address, role)
		taken[address] = true
	}
}
