package main

import (
	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/config"
)

func (c *cli) gatewayCommand() *cobra.Command {
	return c.serverCommand(config.RoleGateway, &cobra.Command{
		Use:   "gateway",
		Short: "Serve S3, the backbeat routes and the admin API",
		Long: `Serve S3, the backbeat routes and the admin API. It needs --database-url, and never talks to Kafka.

Give every gateway the same config file, keys and admin token, and each its own data folder.`,
	})
}
