package main

import (
	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) verifyCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "verify",
		Short: "Compare a site with a bucket, and repair it",
		Long: `Compare the site itself with the bucket, and list what is missing, differs or is extra.
It changes nothing without --repair, and never deletes at the site.`,
		Example: `  afterbeat verify s3://photos --site backup
  afterbeat verify s3://photos/2024/ --site backup --deep --repair`,
	}
	spec := &schemas.JobSpec{Kind: schemas.JobVerify}
	onSite(command, spec)
	command.Flags().BoolVar(&spec.Deep, "deep", false, "also read and hash the site's bytes")
	command.Flags().BoolVar(&spec.Repair, "repair", false, "send again what is missing or differs")
	command.Flags().BoolVar(&spec.CurrentOnly, "current-only", false, "leave out older versions")
	command.Flags().BoolVar(&spec.IgnoreExtra, "ignore-extra", false, "do not report what only the site has")
	return c.startsJob(command, spec)
}
