package main

import (
	"iter"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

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
		words += " " + terminal.Object(selection.Bucket, selection.Prefix)
	}
	return words
}

// listReplicas writes pages of FAILED or HELD replicas as JSON, or else as rows, which it adds up.
// Callers give their summary as a note, so that the rows can be piped alone.
func (o *operator) listReplicas(pages iter.Seq2[schemas.FailurePage, error], heading []string, row func(schemas.Failure) []string) (total schemas.Amount, err error) {
	if o.asJSON {
		return total, terminal.JSONList(o.out, schemas.FailurePage{Failures: []schemas.Failure{}},
			items(pages, func(page schemas.FailurePage) []schemas.Failure { return page.Failures }))
	}
	for page, err := range pages {
		if err != nil {
			return total, err
		}
		var rows [][]string
		for _, replica := range page.Failures {
			if total.Count == 0 {
				rows = append(rows, heading)
			}
			rows = append(rows, row(replica))
			total.Add(schemas.Amount{Count: 1, Bytes: replica.Size})
		}
		if o.out.Table("", rows); o.out.Err() != nil {
			return total, o.out.Err()
		}
	}
	return total, nil
}
