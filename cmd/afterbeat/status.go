package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

// readinessTimeout only just outlasts the server's checks, because the report is complete without them.
const readinessTimeout = 4 * time.Second

func (c *cli) statusCommand() *cobra.Command {
	command := &cobra.Command{Use: "status", Short: "Show each site's backlog, lag and health", Args: arguments(0, 0)}
	return c.operate(command, func(ctx context.Context, o *operator, _ []string) error {
		overview, err := o.Overview(ctx)
		if err != nil {
			return err
		}
		if o.asJSON {
			return terminal.JSON(o.out, overview)
		}
		if len(overview.Sites) == 0 {
			o.out.Linef("The server has no sites, so nothing is replicated. See how to add one:  %s config check", o.program)
		} else {
			o.out.Table("", backlog.Table(overview))
		}
		if transfers := backlog.Transfers(overview); len(transfers) > 0 {
			o.out.Lines("", "Large objects under way:")
			o.out.Table("  ", transfers)
		}
		if overview.Unpublished > 0 {
			o.out.Lines("", "Not yet published to Kafka: "+backlog.Messages(overview.Unpublished)+".")
		}
		for _, trouble := range o.troubles(ctx, overview) {
			o.out.Lines("")
			o.out.Lines(trouble.Lines()...)
		}
		return nil
	})
}

// troubles returns what the server is missing, and then what is wrong at its sites.
func (o *operator) troubles(ctx context.Context, overview schemas.Overview) []backlog.Trouble {
	ctx, cancel := context.WithTimeout(ctx, readinessTimeout)
	defer cancel()
	var troubles []backlog.Trouble
	readiness, err := o.Readiness(ctx)
	if err != nil {
		troubles = append(troubles, backlog.Trouble{What: "The server did not say whether it is ready", Cause: err.Error()})
	}
	for _, missing := range readiness.Missing {
		troubles = append(troubles, backlog.Trouble{What: "The server is not ready (" + missing.Name + ")", Cause: missing.Error})
	}
	for _, degraded := range readiness.Degraded {
		troubles = append(troubles, backlog.Trouble{What: "The server goes on without " + degraded.Name, Cause: degraded.Error})
	}
	return append(troubles, backlog.Troubles(overview, o.suggest)...)
}
