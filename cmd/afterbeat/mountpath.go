package main

import (
	"context"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/jobreport"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) mountpathCommand() *cobra.Command {
	return group("mountpath", "List, add and remove the disks of a location",
		c.mountpathListCommand(),
		c.changesMountpath(schemas.MountpathAttach, "give up the disk that was at PATH, even if it has sole copies", &cobra.Command{
			Short: "Add a disk to a location",
			Long:  "Add an existing folder to a location, or accept a blank disk in the place of one that is gone.",
		}),
		c.changesMountpath(schemas.MountpathDetach, "go below the mirror, or give up what cannot be moved off", &cobra.Command{
			Short: "Move a disk's data off, and remove it",
			Long: `Move a mountpath's blobs to the others, and then remove it from its location. One that cannot be
read is removed at once, if the others have its blobs. The exit code is 0 only once the disk can go.`,
		}),
		c.changesMountpath(schemas.MountpathEnable, "", &cobra.Command{
			Short: "Take a disabled disk back",
			Long:  "Give a mountpath copies again, and count those that it has. It also calls off a detach.",
		}),
		c.changesMountpath(schemas.MountpathDisable, "", &cobra.Command{
			Short: "Take a disk out of service, and keep its files",
			Long:  "Stop writing to a mountpath, and make its copies again on the others. It is for a disk that may be back.",
		}))
}

func (c *cli) mountpathListCommand() *cobra.Command {
	command := &cobra.Command{Use: "list [LOCATION]", Short: "Show each disk's state and use", Args: arguments(0, 1), ValidArgsFunction: byPosition(c.diskLocations())}
	return c.operate(command, func(ctx context.Context, o *operator, args []string) error {
		list, err := o.Mountpaths(ctx)
		if err != nil {
			return err
		}
		if len(args) == 1 {
			if list.Locations = slices.DeleteFunc(list.Locations, func(d schemas.Disks) bool { return d.Location != args[0] }); len(list.Locations) == 0 {
				return usagef("there is no location %.128q with mountpaths", args[0])
			}
		}
		if o.asJSON {
			return terminal.JSON(o.out, list)
		}
		if len(list.Locations) == 0 {
			o.out.Lines("No location has mountpaths. One of type file or node does.")
		}
		o.out.Table("", jobreport.Mountpaths(list.Locations))
		for _, disks := range list.Locations {
			troubles := jobreport.DiskTroubles(disks, o.suggest)
			if disks.Error != "" {
				troubles = append(troubles, backlog.Trouble{What: "Location " + disks.Location + " does not answer", Cause: disks.Error})
			}
			for _, trouble := range troubles {
				o.out.Lines(append([]string{""}, trouble.Lines()...)...)
			}
		}
		return nil
	})
}

// showDisks is the part of status that is about mountpaths. A location with one says all in its pool's row.
func (o *operator) showDisks(all []schemas.Disks) {
	several := slices.DeleteFunc(slices.Clone(all), func(disks schemas.Disks) bool { return len(disks.Mountpaths) < 2 && disks.Mirror < 2 })
	o.section("Mountpaths:", jobreport.Mountpaths(several))
	for _, disks := range several {
		for _, trouble := range jobreport.DiskTroubles(disks, o.suggest) {
			o.out.Lines(append([]string{""}, trouble.Lines()...)...)
		}
	}
}

func (c *cli) diskLocations() choices {
	return c.fromServer(func(ctx context.Context, o *operator) (words []cobra.Completion) {
		list, _ := o.Mountpaths(ctx)
		for _, disks := range list.Locations {
			words = append(words, terminal.Escape(disks.Location))
		}
		return words
	})
}

// changesMountpath gives a command --force if force says what that does.
func (c *cli) changesMountpath(action schemas.MountpathAction, force string, command *cobra.Command) *cobra.Command {
	request := schemas.MountpathRequest{Action: action}
	command.Use = string(action) + " LOCATION PATH"
	command.Long += `

PATH is on the machine that has the disks. The change is remembered, and to repeat it is harmless.
It follows the resilver that this starts, which goes on in the server after a Ctrl-C.`
	command.Args = cobra.MatchAll(arguments(2, 2), func(_ *cobra.Command, args []string) (err error) {
		if args[1] == "" {
			return usagef("the path is empty")
		}
		request.Path, err = filepath.Abs(args[1])
		return err
	})
	command.ValidArgsFunction = func(command *cobra.Command, args []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
		if len(args) == 1 {
			return nil, cobra.ShellCompDirectiveFilterDirs
		}
		return byPosition(c.diskLocations())(command, args, typed)
	}
	if force != "" {
		command.Flags().BoolVar(&request.Force, "force", false, force)
	}
	command.Flags().BoolVar(&request.DryRun, "dry-run", false, "change nothing, and say whether it would be accepted")
	detach := command.Flags().Bool("detach", false, "print the id of the resilver, and do not follow it")
	return c.operate(command, func(ctx context.Context, o *operator, args []string) error {
		change, err := o.ChangeMountpath(ctx, args[0], request)
		if err != nil {
			return err
		}
		report, clean := o.out, true
		if *detach || o.asJSON {
			report = o.notes
		}
		if change.Job != nil && !*detach {
			if change, err = o.followResilver(ctx, change, report); err != nil {
				return err
			}
			clean = jobreport.Clean(*change.Job) && (action != schemas.MountpathDetach || stateOf(change.Disks, request.Path) == schemas.MountpathDetached)
		}
		report.Lines(mountpathOutcome(change, request))
		switch {
		case o.asJSON:
			err = terminal.JSON(o.out, change)
		case change.Job == nil:
		case *detach:
			o.detach(*change.Job)
		case clean && change.Job.Progress.Moved.Count > 0 && (action == schemas.MountpathAttach || action == schemas.MountpathEnable):
			report.Lines("  Reclaim the surplus on the others:  " + o.suggest.Line("cleanup"))
		}
		if err == nil && !clean {
			return reported(exitFailed)
		}
		return err
	})
}

// followResilver returns a change as it stands once its job has ended.
func (o *operator) followResilver(ctx context.Context, change schemas.MountpathChange, report *terminal.Printer) (schemas.MountpathChange, error) {
	job, err := o.watch(ctx, *change.Job)
	if err != nil {
		return change, err
	}
	if err := jobreport.ListFindings(report, job, o.Findings(ctx, job.ID)); err != nil {
		return change, err
	}
	jobreport.Summarize(report, job, o.suggest)
	list, err := askAgain(o, func(client *admin.Client) (schemas.DisksList, error) { return client.Mountpaths(ctx) })
	if at := slices.IndexFunc(list.Locations, func(d schemas.Disks) bool { return d.Location == change.Location && d.Error == "" }); at >= 0 {
		change.Disks = list.Locations[at]
	}
	change.Job = &job
	return change, err
}

func stateOf(disks schemas.Disks, path string) schemas.MountpathState {
	if at := slices.IndexFunc(disks.Mountpaths, func(m schemas.Mountpath) bool { return m.Path == path }); at >= 0 {
		return disks.Mountpaths[at].State
	}
	return schemas.MountpathDetached
}

func mountpathOutcome(change schemas.MountpathChange, request schemas.MountpathRequest) string {
	if request.DryRun {
		return "Dry run: nothing was changed. Location " + change.Location + " would " + string(request.Action) + " " + request.Path + "."
	}
	state := stateOf(change.Disks, request.Path)
	line := "Mountpath " + request.Path + " of location " + change.Location + " is " + string(state)
	switch state {
	case schemas.MountpathDetached:
		return line + ", and its disk can go."
	case schemas.MountpathDetaching:
		return line + ", and its disk must stay until that is done."
	default:
		return line + "."
	}
}
