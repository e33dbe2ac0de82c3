package main

import (
	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/config"
)

func (c *cli) populatorCommand() *cobra.Command {
	return c.serverCommand(config.RolePopulator, &cobra.Command{
		Use:   "populator",
		Short: "Publish the change log to Kafka",
		Long: `Publish the change log to Kafka. It needs --database-url and --kafka-brokers, and no data folder or config file.

Of several populators one publishes, and the others stand by.`,
	})
}
