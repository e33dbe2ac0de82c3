package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) pauseCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "pause SITE",
		Short: "Stop sending to a site",
		Long:  "Stop sending to a site, also across restarts. Requests under way finish, and what the site is owed stays PENDING.",
		Example: `  afterbeat pause backup
  afterbeat pause backup --for 2h
  afterbeat pause backup --until '2030-03-01 06:00'`,
		ValidArgsFunction: byPosition(c.siteNames(configured)),
	}
	var until timeFlag
	var span spanFlag
	command.Flags().Var(&until, "until", "resume by itself then: RFC 3339, or a local date and time")
	command.Flags().Var(&span, "for", "resume by itself after this long, such as 30m or 2d")
	pause := schemas.Pause{Paused: true}
	command.Args = cobra.MatchAll(arguments(1, 1), func(*cobra.Command, []string) error {
		c.echoTime("--until", until)
		switch pause.ResumeAt = until.Time; {
		case span.given && !until.Time.IsZero():
			return usagef("give --until or --for, not both")
		case span.given && span.Duration == 0:
			return usagef("--for must be more than 0")
		case span.given:
			pause.ResumeAt = time.Now().Add(time.Duration(span.Duration)).UTC().Truncate(time.Millisecond)
		case !until.Time.IsZero() && !until.Time.After(time.Now()):
			return usagef("--until %s is in the past", terminal.Time(until.Time))
		}
		return nil
	})
	return c.operate(command, func(ctx context.Context, o *operator, args []string) error {
		site := args[0]
		return o.setPause(ctx, site, pause,
			"Site "+site+" is paused"+backlog.Until(pause.ResumeAt)+". What it is owed stays PENDING.",
			"  Resume it now:  "+o.suggest.Line("resume "+site))
	})
}

func (o *operator) setPause(ctx context.Context, site string, pause schemas.Pause, confirmation ...string) error {
	if err := o.SetPause(ctx, site, pause); err != nil {
		return err
	}
	if o.asJSON {
		return terminal.JSON(o.out, admin.PauseState{Site: site, Paused: pause.Paused, ResumeAt: pause.ResumeAt})
	}
	o.out.Lines(confirmation...)
	return nil
}
