package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) restoreCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "restore",
		Short: "Rebuild a bucket from a site",
		Long: `Rebuild a bucket from a site, also on an empty installation.
It never destroys a newer version, and sends nothing back to that site.`,
		Example: `  afterbeat restore s3://photos --site backup
  afterbeat restore s3://photos --site backup --at '2026-03-01 14:30'
  afterbeat restore s3://photos/2024/ --site backup --at '90m ago' --dry-run`,
	}
	spec := &schemas.JobSpec{Kind: schemas.JobRestore}
	onSite(command, spec)
	var at timeFlag
	command.Flags().Var(&at, "at", "the bucket as it was then: RFC 3339, a local date and time, or '90m ago'")
	command.Args = cobra.MatchAll(command.Args, func(*cobra.Command, []string) error {
		c.echoTime("--at", at)
		if spec.At = at.Time; at.Time.After(time.Now()) {
			return usagef("--at %s is in the future; leave it out for what the site has now", terminal.Time(at.Time))
		}
		return nil
	})
	return c.startsJob(command, spec)
}
