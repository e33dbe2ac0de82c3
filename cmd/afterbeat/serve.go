package main

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/terminal"
)

// serverCommand makes command one that runs a role until it is told to stop.
func (c *cli) serverCommand(role config.Role, command *cobra.Command) *cobra.Command {
	command.Long += "\n\nSIGTERM or Ctrl-C lets the work in hand finish. A second signal exits at once."
	command.Args = arguments(0, 0)
	config.AddFlags(command.Flags(), role.Settings()...)
	command.RunE = func(command *cobra.Command, _ []string) error {
		settings, err := c.settings(command)
		if err != nil {
			return err
		}
		options := server.Options{Role: role, Log: terminal.NewLog(c.logs, settings.LogLevel)}
		if options.Settings, err = settings.For(role); err != nil {
			return err
		}
		// A node does not take up a file that merely lies in its folder, which may be a gateway's.
		if role.Includes(config.RoleGateway) || role == config.RoleNode && settings.Config != "" {
			if options.Config, err = loadConfig(settings); err != nil {
				return err
			}
		}
		return c.serve(command.Context(), options)
	}
	return command
}

func (c *cli) serve(ctx context.Context, options server.Options) error {
	outliveReaders()
	defer tuneRuntime()()
	running, err := server.Start(ctx, options)
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		options.Log.Info().Msg("stopped while waiting for the database")
		return nil
	}
	if err != nil {
		return err
	}
	c.greet(running, options)
	if options.Role == config.RoleAll {
		// The database may have gone again already, which is no reason to stop.
		if err := c.guide(context.WithoutCancel(ctx), running, options); err != nil {
			options.Log.Warn().Err(err).Msg("cannot read the state of replication")
		}
	}
	select {
	case <-ctx.Done():
	case err = <-running.Failed():
	}
	options.Log.Info().Msg("stopping once tasks and requests have finished; a second signal exits at once")
	if err := errors.Join(err, running.Close()); err != nil {
		return err
	}
	options.Log.Info().Msg("stopped")
	return nil
}

// greet says where the server is, and what it uses. It shows no service's URL that may hold a password.
func (c *cli) greet(running *server.Server, options server.Options) {
	role, settings := options.Role, options.Settings
	if role == config.RoleNode {
		c.greetNode(running)
		return
	}
	var rows [][]string
	row := func(shown bool, name, text string) {
		if shown {
			rows = append(rows, []string{name, text})
		}
	}
	row(running.Dir != nil, "S3", running.Addresses.S3URL())
	row(true, "Admin", running.Addresses.AdminURL())
	row(role.Includes(config.RoleGateway), "Dashboard", running.Addresses.AdminURL()+"/ (sign in with the admin token)")
	row(role != config.RoleGateway, "Kafka", cmp.Or(strings.Join(settings.KafkaBrokers, ","), running.Addresses.Kafka+" (embedded)"))
	row(role.Includes(config.RoleProcessor) && len(settings.GatewayURLs) > 0, "Gateways", strings.Join(settings.GatewayURLs, ","))
	row(role != config.RoleProcessor && !settings.DatabaseURL.IsZero(), "Metadata", "PostgreSQL")
	row(role != config.RolePopulator && !settings.RedisURL.IsZero(), "Live figures", "Redis")
	row(running.Gossip != "", "Gossip", running.Gossip)
	if running.Dir != nil {
		row(true, "Data", running.Dir.Path())
	}
	if role == config.RoleAll {
		c.out.Lines("Afterbeat is up.", "")
	} else {
		c.out.Lines("The "+string(role)+" is up.", "")
	}
	c.out.Table("  ", append(rows, siteRows(options.Config)...))
}
