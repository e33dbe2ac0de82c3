package main

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/jobreport"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) locationCommand() *cobra.Command {
	return group("location", "Admit a node, take a location out of its pools, or bring it back",
		c.nodesCommand(), c.admitCommand(), c.removeCommand(),
		c.setsState(schemas.LocationMaintenance, &cobra.Command{
			Use:   "maintenance NAME",
			Short: "Give a location no new copies, until it is activated",
			Long:  "Give a location no new copies, and leave alone those that it has. It is for one that will be back.",
		}),
		c.setsState(schemas.LocationDraining, &cobra.Command{
			Use:   "drain NAME",
			Short: "Copy what a location holds to the others, so that it can go",
			Long: `Give a location no new copies, and copy what it holds to the others. To repeat it is harmless.
The exit code is 0 only if the location is then safe to remove.`,
		}),
		c.setsState(schemas.LocationActive, &cobra.Command{
			Use:   "activate NAME",
			Short: "End a maintenance or a drain, or accept replaced storage",
			Long: `Give a location copies again. If other storage now has its name, such as a new disk, the
copies that were on the old are written off, and made again from the others.`,
		}))
}

// locationResult is the JSON of a change that was followed. Its jobs are as they ended.
type locationResult struct {
	schemas.LocationChange
	// Holding is there for a drain.
	*backlog.Holding
}

// locationChanger asks the server for a change, and words what it has done.
type locationChanger func(ctx context.Context, o *operator, name string) (schemas.LocationChange, []string, error)

func (c *cli) setsState(state schemas.LocationState, command *cobra.Command) *cobra.Command {
	return c.changesLocation(command, c.locationNames(), state == schemas.LocationDraining, func(ctx context.Context, o *operator, name string) (schemas.LocationChange, []string, error) {
		change, err := o.SetLocationState(ctx, name, state)
		return change, o.confirmation(change), err
	})
}

// changesLocation makes command one that asks for a change and follows its jobs. That of a drain ends on whether the location can go.
func (c *cli) changesLocation(command *cobra.Command, names choices, drain bool, ask locationChanger) *cobra.Command {
	command.Long += "\n\nIt follows the rebalances that this starts, which go on in the server after a Ctrl-C."
	command.Args, command.ValidArgsFunction = arguments(1, 1), byPosition(names)
	detach := command.Flags().Bool("detach", false, "print the ids of the rebalances, and do not follow them")
	return c.operate(command, func(ctx context.Context, o *operator, args []string) error {
		change, confirmation, err := ask(ctx, o, args[0])
		if err != nil {
			return err
		}
		report := o.out
		if *detach || o.asJSON {
			report = o.notes
		}
		report.Lines(confirmation...)
		switch {
		case !*detach:
			return o.followChange(ctx, change, drain, report)
		case drain:
			o.notes.Lines("  See whether it is safe to remove:  " + o.suggest.Line("status"))
		}
		if o.asJSON {
			return terminal.JSON(o.out, change)
		}
		for _, job := range change.Jobs {
			o.detach(job)
		}
		return nil
	})
}

func (o *operator) confirmation(change schemas.LocationChange) []string {
	name := "Location " + change.Location
	switch {
	case change.State == schemas.LocationMaintenance:
		return []string{
			name + " is in maintenance. It gets no new copies, and keeps those that it has.",
			"  Once it is back:  " + o.suggest.Line("location activate "+change.Location),
		}
	case change.State == schemas.LocationDraining:
		return []string{name + " is draining, and gets no new copies."}
	case change.Disowned.Count > 0:
		return []string{
			name + " is active, on other storage than before. Wrote off " + backlog.Copies(change.Disowned) + " on the old.",
			"  Each is made again if its blob has another. Follow that:  " + o.suggest.Line("wait"),
		}
	}
	return []string{name + " is active."}
}

// followChange follows the rebalances of a change to their ends, and words the result on report.
func (o *operator) followChange(ctx context.Context, change schemas.LocationChange, drain bool, report *terminal.Printer) (err error) {
	result, clean := locationResult{LocationChange: change}, true
	for i, job := range change.Jobs {
		if job, err = o.watch(ctx, job); err != nil {
			return err
		}
		result.Jobs[i], clean = job, clean && jobreport.Clean(job)
		if err := jobreport.ListFindings(report, job, o.Findings(ctx, job.ID)); err != nil {
			return err
		}
		if change.State == schemas.LocationActive || !jobreport.Clean(job) {
			jobreport.Summarize(report, job, o.suggest)
		} else {
			jobreport.Outcome(report, job)
		}
	}
	overview, err := askAgain(o, func(client *admin.Client) (schemas.Overview, error) { return client.Overview(ctx) })
	if err != nil {
		return err
	}
	switch holding := backlog.HoldingOf(overview, change.Location); {
	case drain:
		result.Holding, clean = &holding, clean && holding.SafeToRemove
		o.reportDrain(result, report)
	case change.State == schemas.LocationActive && change.Disowned.Count == 0 && holding.Outage != "":
		report.Lines("But it is down, and gets no copies until it answers: " + holding.Outage)
	}
	if o.asJSON {
		err = terminal.JSON(o.out, result)
	}
	if err == nil && !clean {
		return reported(exitFailed)
	}
	return err
}

func (o *operator) reportDrain(result locationResult, report *terminal.Printer) {
	for _, pool := range result.Pools {
		if result.SafeToRemove {
			break
		}
		if len(pool.Locations) > 1 && !slices.ContainsFunc(result.Jobs, func(job schemas.Job) bool { return job.Pool == pool.Pool }) {
			report.Linef("No rebalance was started in pool %s, since its autoRebalance is off.", pool.Pool)
		}
		for _, obstacle := range backlog.PoolObstacles(pool, o.suggest) {
			report.Lines(obstacle.Lines()...)
		}
	}
	report.Lines(backlog.Drained(result.Location, *result.Holding, o.suggest).Lines()...)
}
