//go:build integration

package cluster_test

import (
	"debug/elf"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/harness"
)

const repository = "../.."

// lines returns those of a file in the repository that are not blank or comments.
func lines(t *testing.T, name string) (lines []string) {
	text, err := os.ReadFile(filepath.Join(repository, name))
	require.NoError(t, err)
	for line := range strings.Lines(string(text)) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			lines = append(lines, line)
		}
	}
	return lines
}

// instructions returns the arguments of each of the Dockerfile's instructions of one kind.
func instructions(t *testing.T, kind string) (arguments []string) {
	for _, line := range lines(t, "Dockerfile") {
		if rest, found := strings.CutPrefix(line, kind+" "); found {
			arguments = append(arguments, rest)
		}
	}
	require.NotEmpty(t, arguments, "the Dockerfile has no %s", kind)
	return arguments
}

// buildContext copies what .dockerignore lets through.
func buildContext(t *testing.T) string {
	dir, patterns := t.TempDir(), lines(t, ".dockerignore")
	require.Equal(t, "*", patterns[0])
	for _, pattern := range patterns[1:] {
		name, allowed := strings.CutPrefix(pattern, "!")
		require.True(t, allowed, pattern)
		run(t, "cp", "-R", filepath.Join(repository, name), dir)
	}
	return dir
}

func TestDockerfilesCommandsBuildAStaticBinaryFromItsContext(t *testing.T) {
	source, out := buildContext(t), t.TempDir()
	for _, command := range instructions(t, "RUN") {
		// The builder's image has a C compiler, so cgo is on unless the command turns it off.
		step := harness.Command{Dir: source, Env: append(os.Environ(), "CGO_ENABLED=1"), Args: []string{"sh", "-c", strings.ReplaceAll(command, "/out/", out+"/")}}
		_, err := step.Output(t.Context())
		require.NoError(t, err)
	}
	binary := filepath.Join(out, "afterbeat")
	program, err := elf.Open(binary)
	require.NoError(t, err)
	defer program.Close()
	for _, segment := range program.Progs {
		require.NotContains(t, []elf.ProgType{elf.PT_INTERP, elf.PT_DYNAMIC}, segment.Type, "the image has no loader and no libraries")
	}
	require.Contains(t, run(t, binary, "version"), "afterbeat")

	copies, user := instructions(t, "COPY"), instructions(t, "USER")[0]
	require.Regexp(t, `^[1-9]\d*:[1-9]\d*$`, user, "Kubernetes can tell only of a number that it is not root")
	require.Contains(t, copies, "--from=build /out/afterbeat /usr/local/bin/afterbeat")
	require.Equal(t, []string{`["/usr/local/bin/afterbeat"]`}, instructions(t, "ENTRYPOINT"))
	require.Contains(t, copies, "--from=build --chown="+user+" /out/writable/ /")
	require.DirExists(t, filepath.Join(out, "writable", imageEnvironment(t)["AFTERBEAT_DATA_DIR"]))

	language := strings.Split(strings.TrimPrefix(lines(t, "go.mod")[1], "go "), ".")
	require.Equal(t, []string{"golang:" + language[0] + "." + language[1] + " AS build", "scratch"}, instructions(t, "FROM"))
}

// imageEnvironment returns the variables that the Dockerfile sets.
func imageEnvironment(t *testing.T) map[string]string {
	variables := map[string]string{}
	for variable := range strings.FieldsSeq(strings.Join(instructions(t, "ENV"), " ")) {
		name, value, _ := strings.Cut(variable, "=")
		variables[name] = value
	}
	return variables
}
