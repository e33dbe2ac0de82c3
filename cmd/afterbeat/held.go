package main

import (
	"context"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) heldCommand() *cobra.Command {
	return group("held", "List, release or discard the deletes that a guard has stopped",
		c.heldListCommand(), c.heldReleaseCommand(), c.heldDiscardCommand())
}

func (c *cli) heldListCommand() *cobra.Command {
	command := &cobra.Command{Use: "list [s3://BUCKET[/PREFIX]]", Short: "List HELD deletes"}
	selection := selectionFlags(command)
	return c.operate(command, func(ctx context.Context, o *operator, _ []string) error {
		sites := map[string]bool{}
		total, err := o.listReplicas(o.Held(ctx, *selection), []string{"HELD SINCE", "SITE", "VERSION", "OBJECT"}, func(held schemas.Failure) []string {
			sites[held.Site] = true
			return []string{terminal.Time(held.Time), held.Site, held.VersionID, terminal.Object(held.Bucket, held.Key)}
		})
		switch {
		case err != nil || o.asJSON:
			return err
		case total.Count == 0:
			o.notes.Lines(noneHeld(*selection))
			return nil
		}
		o.notes.Lines("", terminal.Count(total.Count, "delete")+" HELD.")
		for _, site := range slices.Sorted(maps.Keys(sites)) {
			selection.Site = site
			o.notes.Lines(backlog.Decisions(selectionWords(*selection), o.suggest)...)
		}
		return nil
	})
}

func (c *cli) heldReleaseCommand() *cobra.Command {
	command := &cobra.Command{Use: "release", Short: "Send HELD deletes to the site after all"}
	return c.decidesHeld(command, (*admin.Client).Release, func(o *operator, deletes, site string) {
		o.out.Linef("Released %s to site %s.", deletes, site)
		o.out.Linef("  Follow them:  %s", o.suggest.Line("wait --site "+site))
	})
}

func (c *cli) heldDiscardCommand() *cobra.Command {
	command := &cobra.Command{Use: "discard", Short: "Never send HELD deletes, so that the site keeps the objects"}
	return c.decidesHeld(command, (*admin.Client).Discard, func(o *operator, deletes, site string) {
		o.out.Linef("Discarded %s: site %s keeps the objects, which stay deleted here.", deletes, site)
	})
}

// decidesHeld makes command one that settles the selected deletes of one site.
func (c *cli) decidesHeld(command *cobra.Command, decide func(*admin.Client, context.Context, schemas.Selection) (schemas.Amount, error),
	confirm func(o *operator, deletes, site string),
) *cobra.Command {
	command.Use += " [s3://BUCKET[/PREFIX]] --site SITE"
	selection := selectionFlags(command)
	command.Flags().Lookup("site").Usage = "the site (required)"
	command.Args = cobra.MatchAll(command.Args, func(*cobra.Command, []string) error { return needSite(selection.Site) })
	return c.operate(command, func(ctx context.Context, o *operator, _ []string) error {
		decided, err := decide(o.Client, ctx, *selection)
		switch {
		case err != nil:
			return err
		case o.asJSON:
			return terminal.JSON(o.out, decided)
		case decided.Count == 0:
			o.out.Lines(noneHeld(*selection))
		default:
			confirm(o, terminal.Count(decided.Count, "delete"), selection.Site)
		}
		// Any that are left keep the guard shut. The decision stands, whether or not this can be told.
		if site, err := o.siteStatus(ctx, selection.Site); err == nil {
			for _, alert := range backlog.Alerts(schemas.Overview{Sites: []schemas.SiteStatus{site}}, o.suggest) {
				o.notes.Lines(alert.Lines()...)
			}
		}
		return nil
	})
}

func noneHeld(selection schemas.Selection) string {
	if selection == (schemas.Selection{}) {
		return "No delete is HELD."
	}
	return "No HELD delete matches" + selectionWords(selection)
}
