package main

import (
	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/config"
)

func (c *cli) processorCommand() *cobra.Command {
	return c.serverCommand(config.RoleProcessor, &cobra.Command{
		Use:   "processor",
		Short: "Replicate what Kafka's entries ask for",
		Long: `Replicate what Kafka's entries ask for. It needs --kafka-brokers, a gateway and the service key.

It has no database, cloud credentials, data folder or config file. Several processors share each site's work.`,
	})
}
