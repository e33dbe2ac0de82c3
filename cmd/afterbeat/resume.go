package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) resumeCommand() *cobra.Command {
	command := &cobra.Command{Use: "resume SITE", Short: "Send to a paused site again", Args: arguments(1, 1)}
	command.ValidArgsFunction = byPosition(c.siteNames(configured))
	return c.operate(command, func(ctx context.Context, o *operator, args []string) error {
		site := args[0]
		return o.setPause(ctx, site, schemas.Pause{},
			"Site "+site+" is resumed. Follow its backlog:  "+o.suggest.Line("wait --site "+site))
	})
}
