package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/terminal"
)

func (c *cli) backupCommand() *cobra.Command {
	return group("backup", "Back up and restore the metadata", c.backupCreateCommand(), c.backupRestoreCommand())
}

func (c *cli) backupCreateCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "create FILE",
		Short: "Write the data folder's metadata to a new file, also while serving",
		Long: `Write the data folder's metadata to a new file, and check it. The server may be running.

The file has the created keys' secrets and the bodies of small objects, and not the bytes of larger ones.
For PostgreSQL, use pg_dump.`,
		Args: arguments(1, 1),
	}
	return onStore(c, command, c.showBackup, func(ctx context.Context, settings config.Settings, args []string) (server.Backup, error) {
		return server.BackUp(ctx, settings, args[0])
	})
}

func (c *cli) showBackup(done server.Backup) {
	c.out.Linef("The metadata is backed up in %s (%s).", done.File, terminal.Size(done.Bytes))
}

func (c *cli) backupRestoreCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "restore [FILE]",
		Short: "Go back to a backup of the metadata, with every site paused",
		Long: `Put a backup in the place of the data folder's metadata, which is kept beside it. Stop every role first.

It pauses every site, so that nothing old is sent on top of what has arrived there since the backup.
For PostgreSQL, load the dump with pg_restore, and then run this with the database's URL and no FILE.`,
		Args: arguments(0, 1),
	}
	return onStore(c, command, c.showReinstatement, func(ctx context.Context, settings config.Settings, args []string) (server.Reinstatement, error) {
		return server.RestoreBackup(ctx, settings, append(args, "")[0])
	})
}

func (c *cli) showReinstatement(done server.Reinstatement) {
	c.out.Lines("The metadata is as it was at the backup, and every site is paused.")
	if done.Former != "" {
		c.out.Lines("What it has replaced is in " + done.Former + ".")
	}
	c.out.Lines("", "Start the server, and then run in this order:", "")
	steps := [][]string{
		{c.program + " restore s3://BUCKET --site SITE", "# for each bucket: reads back what was written since"},
		{c.program + " scrub", "# fetches the bytes that were collected since"},
	}
	for _, site := range done.Paused {
		steps = append(steps, []string{c.program + " resume " + terminal.Quote(site), "# only now, or old versions would cover newer ones there"})
	}
	c.out.Table("  ", steps)
}
