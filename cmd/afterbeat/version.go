package main

import (
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/terminal"
)

type version struct {
	// Version is the module's, which Go takes from the clone's tag or commit.
	Version  string `json:"version"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func buildVersion() version {
	built := version{Version: "(devel)", Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		built.Version = info.Main.Version
	}
	return built
}

func (c *cli) versionCommand() *cobra.Command {
	command := &cobra.Command{Use: "version", Short: "Show the version", Args: arguments(0, 0)}
	asJSON := jsonFlag(command)
	command.RunE = func(*cobra.Command, []string) error {
		built := buildVersion()
		if *asJSON {
			return terminal.JSON(c.out, built)
		}
		c.out.Linef("afterbeat %s (%s, %s)", built.Version, built.Go, built.Platform)
		return nil
	}
	return command
}
