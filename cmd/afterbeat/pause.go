package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) pauseCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "pause SITE",
		Short: "Stop sending to a site",
		Long:  "Stop sending to a site, also across restarts. Requests under way finish, and what the site is owed stays PENDING.",
		Args:  arguments(1, 1),
	}
	return c.operate(command, func(ctx context.Context, o *operator, args []string) error {
		site := args[0]
		return o.setPaused(ctx, admin.PauseState{Site: site, Paused: true},
			"Site "+site+" is paused, and what it is owed stays PENDING until:  "+o.suggest.Line("resume "+site))
	})
}

func (o *operator) setPaused(ctx context.Context, state admin.PauseState, confirmation string) error {
	if err := o.SetPause(ctx, state.Site, schemas.Pause{Paused: state.Paused}); err != nil {
		return err
	}
	if o.asJSON {
		return terminal.JSON(o.out, state)
	}
	o.out.Lines(confirmation)
	return nil
}
