package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) explainCommand() *cobra.Command {
	var bucket, key string
	command := &cobra.Command{
		Use:   "explain s3://BUCKET/KEY",
		Short: "Show where each version of a key is, as JSON",
		Args: cobra.MatchAll(arguments(1, 1), func(_ *cobra.Command, args []string) (err error) {
			if bucket, key, err = parseObject(args[0]); err == nil && key == "" {
				return usagef("%.128q names no key; write s3://BUCKET/KEY", args[0])
			}
			return err
		}),
	}
	var versionID name
	command.Flags().Var(&versionID, "version-id", "only this version")
	return c.operate(command, func(ctx context.Context, o *operator, _ []string) error {
		versions := items(o.Explain(ctx, bucket, key, string(versionID)),
			func(page schemas.Explanation) []schemas.ExplainedVersion { return page.Versions })
		return terminal.JSONList(o.out, schemas.Explanation{Bucket: bucket, Key: key, Versions: []schemas.ExplainedVersion{}}, versions)
	})
}
