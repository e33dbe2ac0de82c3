package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/terminal"
)

// onStore has a command act on the metadata itself, without a server, and print the outcome by show or as JSON.
func onStore[T any](c *cli, command *cobra.Command, show func(T), act func(context.Context, config.Settings, []string) (T, error)) *cobra.Command {
	config.AddFlags(command.Flags(), config.SettingDataDir, config.SettingDatabaseURL)
	asJSON := jsonFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		settings, err := c.settings(command)
		if err != nil {
			return err
		}
		done, err := act(command.Context(), settings, args)
		if err != nil {
			return err
		}
		if *asJSON {
			return terminal.JSON(c.out, done)
		}
		show(done)
		return nil
	}
	return command
}
