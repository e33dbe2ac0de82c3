package deploy

import (
	"context"
	"encoding/json"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/harness"
)

func TestDeploymentsFitTheBinary(t *testing.T) {
	binary, err := harness.Build(t.Context(), t.TempDir())
	require.NoError(t, err)
	for _, p := range allProcesses(t) {
		t.Run(p.name+"/EachVariableIsReadByItsCommand", func(t *testing.T) { requireVariablesRead(t, binary, p) })
		t.Run(p.name+"/PassesConfigCheck", func(t *testing.T) { requireConfigPasses(t, binary, p) })
	}
	for _, role := range roles() {
		t.Run("kubernetes/"+role+"/IsAliveButNotReadyWithoutItsDependencies", func(t *testing.T) { requireProbesAnswer(t, binary, role) })
	}
	for _, name := range unitNames(t) {
		t.Run("systemd/"+name+"/IsNotRestartedForMissingSettings", func(t *testing.T) {
			p := unitProcess(t, name).isolated(t)
			ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
			defer cancel()
			result, err := p.command(t, binary, p.args...).Run(ctx)
			require.NoError(t, err)
			require.Equal(t, readAssignments(t, name).one(t, "RestartPreventExitStatus"), strconv.Itoa(result.Code), result.Stderr)
			require.Equal(t, "crash", p.env["GOTRACEBACK"], "a panic would end with the same code")
		})
	}
}

// requireVariablesRead goes by the flags: a command has one for each setting that it reads.
func requireVariablesRead(t *testing.T, binary string, p process) {
	help, err := p.command(t, binary, append(p.args, "--help")...).Output(t.Context())
	require.NoError(t, err)
	require.Contains(t, help, "afterbeat "+p.args[0]+" [flags]")
	for name := range p.env {
		if setting, ours := strings.CutPrefix(name, "AFTERBEAT_"); ours {
			require.Regexp(t, `(?m)^ +--`+strings.ReplaceAll(strings.ToLower(setting), "_", "-")+`[ \[]`, help)
		} else if name != "GOTRACEBACK" {
			require.Contains(t, p.config, "${"+name+"}")
		}
	}
}

func requireConfigPasses(t *testing.T, binary string, p process) {
	output, err := p.filled().command(t, binary, "config", "check", "--json").Output(t.Context())
	require.NoError(t, err)
	var checked struct {
		OK              bool
		Warnings, Sites []json.RawMessage
	}
	require.NoError(t, json.Unmarshal([]byte(output), &checked))
	require.True(t, checked.OK, output)
	require.Empty(t, checked.Warnings, output)
	require.Equal(t, p.config != "", len(checked.Sites) > 0, output)
}

func requireProbesAnswer(t *testing.T, binary, role string) {
	all := readManifests(t)
	pod, p := all.pod(t, role), all.process(t, role)
	liveness, readiness := pod.Spec.Containers[0].Liveness.Get, pod.Spec.Containers[0].Readiness.Get
	require.Equal(t, p.env["AFTERBEAT_ADMIN_LISTEN"], pod.listen(t, liveness.Port))
	require.Equal(t, p.env["AFTERBEAT_ADMIN_LISTEN"], pod.listen(t, readiness.Port))

	p = p.filled().isolated(t)
	daemon := harness.Daemon{Command: p.command(t, binary, p.args...), Name: p.name, LogPath: filepath.Join(t.TempDir(), "log")}
	require.NoError(t, daemon.Launch())
	defer daemon.Kill()
	admin := "http://" + p.env["AFTERBEAT_ADMIN_LISTEN"]
	require.NoError(t, daemon.Await(t.Context(), func(ctx context.Context) error {
		_, err := harness.Get(ctx, admin+liveness.Path)
		return err
	}))
	body, err := harness.Get(t.Context(), admin+readiness.Path)
	require.Error(t, err)
	require.Contains(t, string(body), `"missing"`)
}
