package main

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/jobreport"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

// completionTimeout is how long a hung server may hold up the shell.
const completionTimeout = 2 * time.Second

// choices returns the words that may stand somewhere. A word may be followed by a tab and a description.
type choices func(*cobra.Command) []cobra.Completion

func (offer choices) complete(command *cobra.Command, _ []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
	words := slices.DeleteFunc(offer(command), func(word cobra.Completion) bool { return !strings.HasPrefix(word, typed) })
	return words, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveKeepOrder
}

// byPosition completes each argument from its own choices.
func byPosition(positions ...choices) cobra.CompletionFunc {
	return func(command *cobra.Command, args []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
		if len(args) >= len(positions) {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return positions[len(args)].complete(command, args, typed)
	}
}

// fromServer offers what the server names. Whatever goes wrong, it offers nothing and says nothing.
func (c *cli) fromServer(ask func(context.Context, *operator) []cobra.Completion) choices {
	return func(command *cobra.Command) []cobra.Completion {
		settings, err := config.LoadSettings(command.Flags())
		o := &operator{cli: c, settings: settings}
		if err != nil || o.connect() != nil {
			return nil
		}
		defer o.Close()
		ctx, cancel := context.WithTimeout(command.Context(), completionTimeout)
		defer cancel()
		return ask(ctx, o)
	}
}

func (c *cli) siteNames(fits func(schemas.SiteStatus) bool) choices {
	return c.fromServer(func(ctx context.Context, o *operator) (words []cobra.Completion) {
		overview, _ := o.Overview(ctx)
		for _, site := range overview.Sites {
			if fits(site) {
				words = append(words, terminal.Escape(site.Site))
			}
		}
		return words
	})
}

func configured(site schemas.SiteStatus) bool { return site.Health != schemas.HealthUnconfigured }

func (c *cli) poolNames() choices {
	return c.fromServer(func(ctx context.Context, o *operator) (words []cobra.Completion) {
		overview, _ := o.Overview(ctx)
		for _, pool := range overview.Pools {
			words = append(words, terminal.Escape(pool.Pool))
		}
		return words
	})
}

func (c *cli) locationNames() choices {
	return c.fromServer(func(ctx context.Context, o *operator) (words []cobra.Completion) {
		overview, _ := o.Overview(ctx)
		for _, pool := range overview.Pools {
			for _, l := range pool.Locations {
				if l.Health != schemas.HealthUnconfigured {
					words = append(words, terminal.Escape(l.Location))
				}
			}
		}
		slices.Sort(words)
		return slices.Compact(words)
	})
}

func (c *cli) jobIDs(fits func(schemas.JobState) bool) choices {
	return c.fromServer(func(ctx context.Context, o *operator) (words []cobra.Completion) {
		list, _ := o.Jobs(ctx)
		for _, job := range list.Jobs {
			if fits(job.State) {
				words = append(words, cobra.CompletionWithDesc(terminal.Escape(job.ID), terminal.Escape(string(job.State)+": "+jobreport.Label(job.JobSpec))))
			}
		}
		return words
	})
}

// completeOperands completes --site, and keeps the shell from offering files as arguments.
func (c *cli) completeOperands(command *cobra.Command) {
	if command.ValidArgsFunction == nil {
		command.ValidArgsFunction = cobra.NoFileCompletions
	}
	// This fails only for a command that has no such flag.
	_ = command.RegisterFlagCompletionFunc("site", c.siteNames(func(schemas.SiteStatus) bool { return true }).complete)
}
