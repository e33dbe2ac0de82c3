package main

import (
	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) backfillCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "backfill",
		Short: "Send a site what is older than the bucket's rule",
		Long: `Send what the bucket's rule matches but the site was never sent: objects that are
older than the rule, or all of them for a new site. It is safe beside live writes.`,
		Example: `  afterbeat backfill s3://photos --site backup --dry-run
  afterbeat backfill s3://photos/2024/ --site backup --current-only`,
	}
	spec := &schemas.JobSpec{Kind: schemas.JobBackfill}
	onSite(command, spec)
	command.Flags().BoolVar(&spec.CurrentOnly, "current-only", false, "leave out older versions")
	return c.startsJob(command, spec)
}
