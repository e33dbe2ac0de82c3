package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/terminal"
)

func (c *cli) migrateCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "migrate",
		Short: "Move the data folder's metadata to PostgreSQL",
		Long: `Move the data folder's metadata to an unused PostgreSQL database, and check the counts.

Stop the server first, and every role that uses that database. The objects' bytes stay where they are.
If it is interrupted, run it again. It cannot be rehearsed: two copies would remove each other's bytes.`,
		Args: arguments(0, 0),
	}
	again := command.Flags().Bool("again", false, "move a store that was moved before, whose database will never be used again")
	return onStore(c, command, c.showMigration, func(ctx context.Context, settings config.Settings, _ []string) (server.Migration, error) {
		done, err := server.Migrate(ctx, settings, *again)
		if err == nil && !done.MovedBefore.IsZero() {
			c.notes.Linef("afterbeat: warning: this store was moved before, on %s. Use only one of the two databases: this one lacks any writes to that.",
				done.MovedBefore.Format(time.RFC3339))
		}
		return done, err
	})
}

func (c *cli) showMigration(done server.Migration) {
	rows := [][]string{{"TABLE", "ROWS"}}
	for _, table := range done.Tables {
		rows = append(rows, []string{table.Table, terminal.Number(table.Rows)})
	}
	c.out.Lines("The metadata is in PostgreSQL. Each table has as many rows there as here:", "")
	c.out.Table("  ", rows)
	c.out.Lines("", "Bytes on the local disk stay in "+done.Blobs+".",
		"While a bucket lives there, only a gateway that has that folder can start.",
		"", "Next, with AFTERBEAT_DATABASE_URL set to the same database:", "")
	folder := " --data-dir " + terminal.Quote(done.DataDir)
	c.out.Table("  ", [][]string{
		{c.program + " up" + folder, "# as before"},
		{c.program + " gateway" + folder, "# or this, with a populator and a processor"},
	})
}
