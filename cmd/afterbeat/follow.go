package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/jobreport"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
)

// onSite gives a job's command its bucket, prefix and site.
func onSite(command *cobra.Command, spec *schemas.JobSpec) {
	command.Use += " s3://BUCKET[/PREFIX] --site SITE"
	command.Flags().Var((*name)(&spec.Site), "site", "the site (required)")
	command.Args = cobra.MatchAll(arguments(1, 1), func(_ *cobra.Command, args []string) (err error) {
		if spec.Bucket, spec.Prefix, err = parseObject(args[0]); err != nil {
			return err
		}
		return needSite(spec.Site)
	})
}

// onPools gives a job's command its bucket and prefix, or its pool, and its concurrency.
func (c *cli) onPools(command *cobra.Command, spec *schemas.JobSpec) {
	c.inPools(command, spec)
	command.Flags().IntVar(&spec.Concurrency, "concurrency", 0, "the most copies to have under way (default 256)")
}

// inPools is onPools without the concurrency.
func (c *cli) inPools(command *cobra.Command, spec *schemas.JobSpec) {
	command.Use += " [s3://BUCKET[/PREFIX] | --pool POOL]"
	command.Flags().Var((*name)(&spec.Pool), "pool", "only this pool")
	// This fails only for a command that has no such flag.
	_ = command.RegisterFlagCompletionFunc("pool", c.poolNames().complete)
	command.Args = cobra.MatchAll(arguments(0, 1), func(_ *cobra.Command, args []string) (err error) {
		switch {
		case command.Flags().Changed("concurrency") && spec.Concurrency < 1:
			return usagef("--concurrency must be at least 1")
		case len(args) == 1 && spec.Pool != "":
			return usagef("give a bucket or --pool, not both: a bucket lives in one pool")
		case len(args) == 1:
			spec.Bucket, spec.Prefix, err = parseObject(args[0])
		}
		return err
	})
}

// startsJob makes command one that starts the job which its flags and Args fill in, and follows it.
func (c *cli) startsJob(command *cobra.Command, spec *schemas.JobSpec) *cobra.Command {
	command.Long += `

The job runs in the server, and goes on if you stop following it with Ctrl-C.
The exit code is 0 only if it completes and leaves nothing for you to do.`
	command.Flags().BoolVar(&spec.DryRun, "dry-run", false, "change nothing, and report what would move")
	return c.runsJob(command, func(ctx context.Context, o *operator, _ []string) (schemas.Job, error) {
		return o.StartJob(ctx, *spec)
	})
}

// runsJob makes command one that follows the job which launch sets going, unless --detach.
func (c *cli) runsJob(command *cobra.Command, launch func(context.Context, *operator, []string) (schemas.Job, error)) *cobra.Command {
	detach := command.Flags().Bool("detach", false, "print the job's id, and do not follow it")
	return c.operate(command, func(ctx context.Context, o *operator, args []string) error {
		job, err := launch(ctx, o, args)
		switch {
		case err != nil:
			return err
		case !*detach:
			return o.follow(ctx, job)
		case o.asJSON:
			return terminal.JSON(o.out, job)
		}
		o.detach(job)
		return nil
	})
}

// detach leaves a job to the server. Its id stands alone, for a script to capture.
func (o *operator) detach(job schemas.Job) {
	o.out.Lines(job.ID)
	o.notes.Lines(jobreport.Title(job))
	o.notes.Table("  ", jobreport.Controls(job, o.suggest))
}

// watch shows a job until it ends, and returns it as it then is.
func (o *operator) watch(ctx context.Context, job schemas.Job) (schemas.Job, error) {
	o.notes.Lines(jobreport.Title(job))
	id := job.ID
	job, err := jobreport.Follow(ctx, job, o.notes, func(ctx context.Context) (schemas.Job, error) {
		return askAgain(o, func(client *admin.Client) (schemas.Job, error) { return client.Job(ctx, id) })
	})
	if err != nil {
		if ctx.Err() != nil {
			o.notes.Lines("Stopped following. The job goes on in the server.")
		} else {
			_, cause := outcome(err)
			o.complain("stopped following job " + id + ", which was not aborted: " + cause)
		}
		o.notes.Table("  ", jobreport.Controls(job, o.suggest))
		return job, reported(exitFailed)
	}
	return job, nil
}

// follow shows a job until it ends, and then its result.
func (o *operator) follow(ctx context.Context, job schemas.Job) error {
	job, err := o.watch(ctx, job)
	if err != nil {
		return err
	}
	if err := o.showJob(ctx, job); err != nil || jobreport.Clean(job) {
		return err
	}
	if o.asJSON {
		jobreport.Summarize(o.notes, job, o.suggest)
	}
	return reported(exitFailed)
}

// jobResult is a job's JSON.
type jobResult struct {
	schemas.Job
	Findings []schemas.Finding `json:"findings"`
}

// showJob writes a job's findings, and what they come to.
func (o *operator) showJob(ctx context.Context, job schemas.Job) error {
	pages := o.Findings(ctx, job.ID)
	if o.asJSON {
		if jobreport.Clean(job) {
			o.notes.Lines(jobreport.Cuts(job)...)
		}
		return terminal.JSONList(o.out, jobResult{Job: job, Findings: []schemas.Finding{}},
			items(pages, func(page schemas.FindingPage) []schemas.Finding { return page.Findings }))
	}
	if err := jobreport.ListFindings(o.out, job, pages); err != nil {
		return err
	}
	jobreport.Summarize(o.out, job, o.suggest)
	return nil
}
