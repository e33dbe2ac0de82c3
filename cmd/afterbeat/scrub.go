package main

import (
	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) scrubCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "scrub",
		Short: "Read every copy, and repair those that have rotted",
		Long: `Read every copy and mirror of each version, and hold it against its checksum. What is wrong or
missing is written again from a mirror, another copy or a COMPLETED replica. Copies on a cloud
are downloaded in full. Without a bucket or --pool, it takes all pools.`,
		Example: `  afterbeat scrub
  afterbeat scrub s3://photos/2024/ --dry-run`,
	}
	spec := &schemas.JobSpec{Kind: schemas.JobScrub}
	c.inPools(command, spec)
	return c.startsJob(command, spec)
}
