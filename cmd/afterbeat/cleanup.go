package main

import (
	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) cleanupCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "cleanup",
		Short: "Remove the copies that a rebalance has left behind",
		Long: `Remove misplaced copies. One goes only after the pool's dontCleanupTime, and once the locations
that its blob belongs on have shown that they hold the same. It never runs beside a rebalance.
It then removes the surplus mirrors on mountpaths. Without a bucket or --pool, it takes all pools.`,
		Example: `  afterbeat cleanup --pool main --dry-run
  afterbeat cleanup --excess`,
	}
	spec := &schemas.JobSpec{Kind: schemas.JobCleanup}
	c.onPools(command, spec)
	command.Flags().BoolVar(&spec.Excess, "excess", false, "instead remove the surplus that is left after a location has come back")
	command.Flags().BoolVar(&spec.Force, "force", false, "also remove misplaced copies that differ; a good copy must still remain")
	command.Flags().BoolVar(&spec.Unknown, "unknown", false, "also remove files on mountpaths and in the data folder that the metadata does not know")
	ofRebalance := []string{"latest", "sync"}
	for _, flag := range ofRebalance {
		command.Flags().Bool(flag, false, "")
		command.Flags().Lookup(flag).Hidden = true
	}
	command.Args = cobra.MatchAll(command.Args, func(*cobra.Command, []string) error {
		for _, flag := range ofRebalance {
			if command.Flags().Changed(flag) {
				return usagef("cleanup does not take --%s: it removes only copies that match their owners', and never changes an object; use rebalance --%[1]s", flag)
			}
		}
		if spec.Unknown && spec.Bucket != "" {
			return usagef("--unknown does not go with a bucket: a file that the metadata does not know is in none")
		}
		if spec.Excess && spec.Force {
			return usagef("--force is for misplaced copies, and does not go with --excess")
		}
		return nil
	})
	return c.startsJob(command, spec)
}
