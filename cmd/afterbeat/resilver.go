package main

import (
	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) resilverCommand() *cobra.Command {
	spec := &schemas.JobSpec{Kind: schemas.JobResilver}
	return c.startsJob(&cobra.Command{
		Use:   "resilver LOCATION",
		Short: "Put each blob of a location on its mountpaths",
		Long: `Walk every mountpath of a location, restore the main copies that are not on their proper one,
and make the mirrors that are missing. It runs by itself after any change of a mountpath.
It leaves the surplus to cleanup, and the finding of rot to scrub.`,
		Example:           `  afterbeat resilver disks --dry-run`,
		ValidArgsFunction: byPosition(c.diskLocations()),
		Args: cobra.MatchAll(arguments(1, 1), func(_ *cobra.Command, args []string) error {
			spec.Location = args[0]
			return nil
		}),
	}, spec)
}
