package main

import (
	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) reconcileCommand() *cobra.Command {
	spec := &schemas.JobSpec{Kind: schemas.JobReconcile}
	return c.startsJob(&cobra.Command{
		Use:   "reconcile s3://BUCKET[/PREFIX]",
		Short: "Compare a bucket with its locations, and import what only they have",
		Long: `List the locations of the bucket's pool, and compare them with the metadata. Objects that only a
backend has are imported in place. Copies that have gone missing are made again, or reported as lost.
It removes nothing from a backend.`,
		Example: `  afterbeat reconcile s3://photos --dry-run
  afterbeat reconcile s3://photos/2024/`,
		Args: cobra.MatchAll(arguments(1, 1), func(_ *cobra.Command, args []string) (err error) {
			spec.Bucket, spec.Prefix, err = parseObject(args[0])
			return err
		}),
	}, spec)
}
