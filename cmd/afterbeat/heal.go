package main

import (
	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) healCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "heal",
		Short: "Make missing copies now, and list what is lost",
		Long: `Make the copies that blobs lack for their pool's factor, and list those that cannot be made.
Pools heal by themselves, so this is for when you will not wait, or want to see what is wrong.
Without a bucket or --pool, it takes all pools.`,
		Example: `  afterbeat heal
  afterbeat heal s3://photos --dry-run`,
	}
	spec := &schemas.JobSpec{Kind: schemas.JobHeal}
	c.onPools(command, spec)
	return c.startsJob(command, spec)
}
