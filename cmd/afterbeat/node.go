package main

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/internal/config"
)

func (c *cli) nodeCommand() *cobra.Command {
	return c.serverCommand(config.RoleNode, &cobra.Command{
		Use:   "node",
		Short: "Serve this machine's disks to the gateways",
		Long: `Serve this machine's disks to the gateways. It needs --node-name, the gossip key and the service key.

It serves its data folder, or with --config the location of type file there. It has no database or cloud
credentials, and holds nothing until it is in a pool: see location admit.`,
	})
}

func (c *cli) greetNode(running *server.Server) {
	node := running.Node
	c.out.Lines("The node "+node.Name+" is up.", "")
	c.out.Table("  ", [][]string{
		{"Blobs", node.URL}, {"Gossip", running.Gossip}, {"Admin", running.Addresses.AdminURL()},
		{"Zone", cmp.Or(node.Zone, "none")}, {"Data", node.DataDir},
	})
	c.out.Lines("", "If it is in no pool yet, run on a gateway:  afterbeat location admit "+node.Name+" --pool POOL")
}
