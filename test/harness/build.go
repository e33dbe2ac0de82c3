// Package harness owns the afterbeat processes of the black-box tests and the benchmark: it builds
// the binary, runs it on loopback with a clean environment, and keeps what it logged.
package harness

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
)

// Build compiles the binary into dir and returns its path. It has the race detector if the caller
// has. The working directory must be inside the module.
func Build(ctx context.Context, dir string) (string, error) {
	binary := filepath.Join(dir, "afterbeat")
	// Unlike "go build", "go run" keeps what it has linked, so that only the first package to ask waits for the linker.
	args := []string{"go", "run", "-exec", "cp"}
	if raceDetector {
		// As in the Makefile, whose cache it shares.
		args = append(args, "-race", "-gcflags=modernc.org/...=-d=checkptr=0", "-gcflags=modernc.org/sqlite/lib=-race=false")
	}
	build := Command{Env: os.Environ(), Args: append(args, "github.com/afterbeat/afterbeat/cmd/afterbeat", binary)}
	if _, err := build.Output(ctx); err != nil {
		return "", fmt.Errorf("build afterbeat: %w", err)
	}
	return binary, nil
}
