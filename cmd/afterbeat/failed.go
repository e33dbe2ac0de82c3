package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) failedCommand() *cobra.Command {
	return group("failed", "List and replay what a site has refused", c.failedListCommand(), c.failedRetryCommand())
}

func (c *cli) failedListCommand() *cobra.Command {
	command := &cobra.Command{Use: "list [s3://BUCKET[/PREFIX]]", Short: "List FAILED replicas with their causes"}
	selection := selectionFlags(command)
	return c.operate(command, func(ctx context.Context, o *operator, _ []string) error {
		heading := []string{"FAILED AT", "SITE", "SIZE", "VERSION", "OBJECT", "CAUSE"}
		total, err := o.listReplicas(o.Failures(ctx, *selection), heading, func(failure schemas.Failure) []string {
			if failure.IsRemoval {
				failure.Error = "(its removal) " + failure.Error
			}
			return []string{
				terminal.Time(failure.Time), failure.Site, terminal.Size(failure.Size), failure.VersionID,
				terminal.Object(failure.Bucket, failure.Key), failure.Error,
			}
		})
		switch {
		case err != nil || o.asJSON:
			return err
		case total.Count == 0:
			o.notes.Lines(noFailures(*selection))
		default:
			o.notes.Lines("", backlog.Replicas(total)+" FAILED. Once the cause is mended:  "+o.suggest.Line("failed retry"+selectionWords(*selection)))
		}
		return nil
	})
}

func (c *cli) failedRetryCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "retry [s3://BUCKET[/PREFIX]]",
		Short: "Make FAILED replicas PENDING again",
		Example: `  afterbeat failed retry --all
  afterbeat failed retry --site backup
  afterbeat failed retry s3://photos/2024/
  afterbeat failed retry --exact s3://photos/cat.jpg`,
	}
	selection := selectionFlags(command)
	all := command.Flags().Bool("all", false, "replay everything that the other flags and the argument leave")
	command.Args = cobra.MatchAll(command.Args, func(*cobra.Command, []string) error {
		if !*all && *selection == (schemas.Selection{}) {
			return usagef("nothing is selected: give s3://BUCKET[/PREFIX], --site SITE or --all")
		}
		return nil
	})
	return c.operate(command, func(ctx context.Context, o *operator, _ []string) error {
		retried, err := o.Retry(ctx, *selection)
		switch {
		case err != nil:
			return err
		case o.asJSON:
			return terminal.JSON(o.out, retried)
		case retried.Count == 0:
			o.out.Lines(noFailures(*selection))
		default:
			o.out.Linef("%s PENDING again. Follow the replay:  %s", backlog.Replicas(retried), o.suggest.Line("wait"))
		}
		return nil
	})
}

func noFailures(selection schemas.Selection) string {
	if selection == (schemas.Selection{}) {
		return "No replica is FAILED."
	}
	return "No FAILED replica matches" + selectionWords(selection)
}
