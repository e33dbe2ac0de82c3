package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/jobreport"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) jobCommand() *cobra.Command {
	return group("job", "List, follow, abort and resume jobs", c.jobListCommand(), c.jobShowCommand(), c.jobAbortCommand(), c.jobResumeCommand())
}

func (c *cli) jobListCommand() *cobra.Command {
	command := &cobra.Command{Use: "list", Short: "List the active jobs and the latest that have ended", Args: arguments(0, 0)}
	all := command.Flags().Bool("all", false, "also list automatic jobs that have been run again since; --json always does")
	return c.operate(command, func(ctx context.Context, o *operator, _ []string) error {
		list, err := o.Jobs(ctx)
		switch {
		case err != nil:
			return err
		case o.asJSON:
			return terminal.JSON(o.out, list)
		case len(list.Jobs) == 0:
			o.notes.Lines("There are no jobs. Commands such as verify and rebalance start one.")
		case *all:
			o.out.Table("", jobreport.Table(list.Jobs))
		default:
			notable := jobreport.Notable(list.Jobs)
			o.out.Table("", jobreport.Table(notable))
			if left := len(list.Jobs) - len(notable); left > 0 {
				o.notes.Linef("Left out %s. See all:  %s", terminal.Count(int64(left), "earlier automatic job"), o.suggest.Line("job list --all"))
			}
		}
		return nil
	})
}

func (c *cli) jobShowCommand() *cobra.Command {
	command := &cobra.Command{Use: "show ID", Short: "Show a job's progress and findings", Args: arguments(1, 1)}
	command.ValidArgsFunction = byPosition(c.jobIDs(func(schemas.JobState) bool { return true }))
	follow := command.Flags().Bool("follow", false, "wait for its end, and exit 0 only if it is clean")
	return c.operate(command, func(ctx context.Context, o *operator, args []string) error {
		job, err := o.Job(ctx, args[0])
		switch {
		case err != nil:
			return err
		case *follow:
			return o.follow(ctx, job)
		case !o.asJSON:
			o.out.Lines(jobreport.Title(job))
			o.out.Table("  ", jobreport.Details(job))
			o.out.Lines("")
		}
		return o.showJob(ctx, job)
	})
}

func (c *cli) jobAbortCommand() *cobra.Command {
	command := &cobra.Command{Use: "abort ID", Short: "Stop a job, which can be resumed later", Args: arguments(1, 1)}
	command.ValidArgsFunction = byPosition(c.jobIDs(func(state schemas.JobState) bool { return !state.Ended() }))
	return c.operate(command, func(ctx context.Context, o *operator, args []string) error {
		job, err := o.AbortJob(ctx, args[0])
		switch {
		case err != nil:
			return err
		case o.asJSON:
			return terminal.JSON(o.out, job)
		}
		jobreport.Summarize(o.out, job, o.suggest)
		return nil
	})
}

func (c *cli) jobResumeCommand() *cobra.Command {
	command := &cobra.Command{Use: "resume ID", Short: "Go on with a failed or aborted job from its checkpoint", Args: arguments(1, 1)}
	command.ValidArgsFunction = byPosition(c.jobIDs(func(state schemas.JobState) bool {
		return state == schemas.JobFailed || state == schemas.JobAborted
	}))
	return c.runsJob(command, func(ctx context.Context, o *operator, args []string) (schemas.Job, error) {
		return o.ResumeJob(ctx, args[0])
	})
}
