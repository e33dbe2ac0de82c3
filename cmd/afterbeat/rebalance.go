package main

import (
	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) rebalanceCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "rebalance",
		Short: "Copy blobs to the locations that they belong on",
		Long: `Copy each blob to where its pool's placement wants it, while reads and writes go on.
In an hrw pool it removes nothing: cleanup does. Without a bucket or --pool, it takes all pools.`,
		Example: `  afterbeat rebalance --pool main --dry-run
  afterbeat rebalance s3://photos/2024/ --concurrency 16`,
	}
	spec := &schemas.JobSpec{Kind: schemas.JobRebalance}
	c.onPools(command, spec)
	command.Flags().Var((*name)(&spec.Location), "location", "only the blobs that have a copy on this location")
	command.Flags().BoolVar(&spec.Latest, "latest", false, "take up imported objects that have changed on their backend")
	command.Flags().BoolVar(&spec.Sync, "sync", false, "as --latest, and drop those that are gone from it")
	// This fails only for a command that has no such flag.
	_ = command.RegisterFlagCompletionFunc("location", c.locationNames().complete)
	return c.startsJob(command, spec)
}
