package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/jobreport"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
)

// readinessTimeout only just outlasts the server's checks, because the report is complete without them.
const readinessTimeout = 4 * time.Second

// statusRoom is what a row of a section has of 80 columns.
const statusRoom = 76

func (c *cli) statusCommand() *cobra.Command {
	command := &cobra.Command{Use: "status", Short: "Show each site's backlog and recovery point, and each pool's copies", Args: arguments(0, 0)}
	return c.operate(command, func(ctx context.Context, o *operator, _ []string) error {
		overview, err := o.Overview(ctx)
		if err != nil {
			return err
		}
		if o.asJSON {
			return terminal.JSON(o.out, overview)
		}
		for _, alert := range backlog.Alerts(overview, o.suggest) {
			o.out.Lines(append(alert.Lines(), "")...)
		}
		if len(overview.Sites) == 0 {
			o.out.Linef("The server has no sites, so nothing is replicated. See how to add one:  %s config check", o.program)
		} else {
			o.out.Table("", backlog.Table(overview, o.out.Room()))
		}
		list, err := o.Jobs(ctx)
		if err != nil {
			return err
		}
		o.section("Recovery points (every write from before then is at the site):", backlog.RecoveryPoints(overview, o.suggest))
		o.section("Peers:", backlog.Peers(overview, o.suggest, time.Now()))
		o.section("Limits:", backlog.Limits(overview))
		o.section("Large objects under way:", backlog.Transfers(overview))
		for _, pool := range overview.Pools {
			lines, locations := backlog.Pool(pool)
			o.out.Lines(append([]string{""}, lines...)...)
			o.out.Table("  ", locations)
		}
		nodeTroubles := o.showNodes(ctx, overview)
		o.showDisks(overview.Disks)
		o.section("Jobs:", jobreport.Active(list.Jobs, statusRoom))
		if overview.Unpublished > 0 {
			o.out.Lines("", "Not yet published to Kafka: "+backlog.Messages(overview.Unpublished)+".")
		}
		for _, trouble := range append(o.troubles(ctx, overview), nodeTroubles...) {
			o.out.Lines("")
			o.out.Lines(trouble.Lines()...)
		}
		return nil
	})
}

func (o *operator) section(title string, rows [][]string) {
	if len(rows) > 0 {
		o.out.Lines("", title)
		o.out.Table("  ", rows)
	}
}

// troubles returns what the server is missing, and then what is wrong at its sites and in its pools.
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
		// The pools' own troubles name each location that is down.
		if degraded.Name != admin.CheckHomes || len(overview.Pools) == 0 {
			troubles = append(troubles, backlog.Trouble{What: "The server goes on without " + degraded.Name, Cause: degraded.Error})
		}
	}
	return append(troubles, backlog.Troubles(overview, o.suggest)...)
}
