package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) abandonCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "abandon SITE",
		Short: "Give up what is owed to a site that has left the config",
		Long: `Discard all that is PENDING, FAILED or HELD for a site that the config file no longer has.
It removes no object, here or at the site. It is refused while the config or a bucket's rule names the site.

Given the id of an installation that has sent here as a peer, as status shows it, this stops the
tombstones from waiting for it. Should it come back, it could bring removed versions back.`,
		Args:              arguments(1, 1),
		ValidArgsFunction: byPosition(c.siteNames(func(site schemas.SiteStatus) bool { return !configured(site) })),
	}
	return c.operate(command, func(ctx context.Context, o *operator, args []string) error {
		discarded, err := o.Abandon(ctx, args[0])
		switch {
		case err != nil:
			return err
		case o.asJSON:
			return terminal.JSON(o.out, discarded)
		case schemas.IsInstallation(args[0]) && discarded.Count == 0:
			o.out.Linef("Nothing waits for %s any more. No object was removed.", args[0])
			return nil
		}
		o.out.Linef("Site %s is abandoned: %s will not be sent. No object was removed.", args[0], backlog.Replicas(discarded))
		return nil
	})
}
