package main

import (
	"context"
	"iter"
	"time"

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
		pages := o.Failures(ctx, *selection)
		if o.asJSON {
			return terminal.JSONList(o.out, schemas.FailurePage{Failures: []schemas.Failure{}},
				items(pages, func(page schemas.FailurePage) []schemas.Failure { return page.Failures }))
		}
		return o.listFailures(pages, *selection)
	})
}

func (o *operator) listFailures(pages iter.Seq2[schemas.FailurePage, error], selection schemas.Selection) error {
	var total schemas.Amount
	for page, err := range pages {
		if err != nil {
			return err
		}
		var rows [][]string
		for _, failure := range page.Failures {
			if total.Count == 0 {
				rows = append(rows, []string{"FAILED AT", "SITE", "SIZE", "VERSION", "OBJECT", "CAUSE"})
			}
			rows = append(rows, []string{
				failure.Time.UTC().Format(time.RFC3339), failure.Site, terminal.Size(failure.Size), failure.VersionID,
				objectWord(failure.Bucket, failure.Key), failure.Error,
			})
			total.Count++
			total.Bytes += failure.Size
		}
		if o.out.Table("", rows); o.out.Err() != nil {
			return o.out.Err()
		}
	}
	// The summary is a note, so that the rows can be piped alone.
	if total.Count == 0 {
		o.notes.Lines(noFailures(selection))
		return nil
	}
	o.notes.Lines("", backlog.Replicas(total)+" FAILED. Once the cause is mended:  "+o.suggest.Line("failed retry"+selectionWords(selection)))
	return nil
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

// selectionFlags returns the selection that the command's Args fills in.
func selectionFlags(command *cobra.Command) *schemas.Selection {
	selection := &schemas.Selection{}
	command.Flags().Var((*name)(&selection.Site), "site", "only this site")
	command.Flags().BoolVar(&selection.Exact, "exact", false, "take the argument as a whole key, not a prefix")
	command.Flags().Var((*name)(&selection.VersionID), "version-id", "only this version of the key; implies --exact")
	command.Args = cobra.MatchAll(arguments(0, 1), func(_ *cobra.Command, args []string) (err error) {
		if len(args) == 1 {
			if selection.Bucket, selection.Prefix, err = parseObject(args[0]); err != nil {
				return err
			}
		}
		if selection.Exact = selection.Exact || selection.VersionID != ""; selection.Exact && selection.Prefix == "" {
			return usagef("--exact and --version-id need a key: give s3://BUCKET/KEY")
		}
		return nil
	})
	return selection
}

// selectionWords returns the flags and argument that make a selection, each after a space.
func selectionWords(selection schemas.Selection) (words string) {
	if selection == (schemas.Selection{}) {
		return " --all"
	}
	if selection.Site != "" {
		words += " --site " + terminal.Quote(selection.Site)
	}
	if selection.VersionID != "" {
		words += " --version-id " + terminal.Quote(selection.VersionID)
	} else if selection.Exact {
		words += " --exact"
	}
	if selection.Bucket != "" {
		words += " " + objectWord(selection.Bucket, selection.Prefix)
	}
	return words
}

func objectWord(bucket, key string) string { return terminal.Quote("s3://" + bucket + "/" + key) }

func noFailures(selection schemas.Selection) string {
	if selection == (schemas.Selection{}) {
		return "No replica is FAILED."
	}
	return "No FAILED replica matches" + selectionWords(selection)
}
