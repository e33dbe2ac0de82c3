package main

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/terminal"
)

// cli is what every command writes to.
type cli struct {
	// program is the word that starts a suggested command.
	program string
	// out takes a command's result, and notes its warnings, progress and errors.
	out, notes *terminal.Printer
	logs       io.Writer
	// began is set once the command line has been accepted.
	began bool
}

// run runs a command line, and returns its exit code. The end of ctx asks the command to stop.
func run(ctx context.Context, program string, args []string, stdout, stderr io.Writer) int {
	c := &cli{program: terminal.Quote(program), out: terminal.NewPrinter(stdout), notes: terminal.NewPrinter(stderr), logs: stderr}
	root := c.rootCommand()
	root.SetArgs(append([]string{}, args...)) // cobra takes nil to mean os.Args
	root.SetOut(stdout)
	root.SetErr(stderr)
	command, err := root.ExecuteContextC(ctx)
	c.out.EndProgress()
	c.notes.EndProgress()
	switch err = cmp.Or(err, c.out.Err()); {
	case err == nil:
		return exitDone
	case !c.began:
		c.complain(err.Error())
		c.notes.Linef("See: %s%s --help", c.program, strings.TrimPrefix(command.CommandPath(), root.Name()))
		return exitUsage
	case ctx.Err() != nil && errors.Is(err, context.Canceled):
		c.complain("interrupted")
		return exitFailed
	}
	code, message := outcome(err)
	c.complain(message)
	return code
}

func (c *cli) complain(message string) {
	for line := range strings.Lines(message) {
		c.notes.Linef("afterbeat: %s", strings.TrimSuffix(line, "\n"))
	}
}

func (c *cli) rootCommand() *cobra.Command {
	root := group("afterbeat", "An S3 gateway that replicates every object version to other sites")
	root.Long = root.Short + `.

New here? "afterbeat demo" shows it at work, and needs no setup.

Each flag that names a setting is also a variable: --data-dir is AFTERBEAT_DATA_DIR.
Exit codes: 0 done; 1 failed, or differences remain; 2 wrong usage or config.`
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetFlagErrorFunc(flagError)
	root.Version = buildVersion().Version
	root.PersistentPreRun = func(*cobra.Command, []string) { c.began = true }
	add := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, command := range commands {
			command.GroupID = title
		}
		root.AddCommand(commands...)
	}
	add("Run", c.demoCommand(), c.upCommand())
	add("Run as separate services", c.gatewayCommand(), c.populatorCommand(), c.processorCommand(), c.nodeCommand(), c.migrateCommand())
	add("Operate", c.statusCommand(), c.waitCommand(), c.failedCommand(), c.heldCommand(), c.explainCommand(), c.keyCommand(), c.backupCommand())
	add("Control a site", c.pauseCommand(), c.resumeCommand(), c.limitCommand(), c.abandonCommand(), c.consistencyCommand())
	add("Care for a pool", c.locationCommand(), c.healCommand(), c.rebalanceCommand(), c.cleanupCommand(), c.reconcileCommand())
	add("Care for disks", c.mountpathCommand(), c.resilverCommand(), c.scrubCommand())
	add("Run jobs", c.backfillCommand(), c.verifyCommand(), c.restoreCommand(), c.jobCommand())
	root.AddCommand(c.configCommand(), c.versionCommand())
	return root
}

// group returns a command that only holds others. Left to itself, cobra would answer a misspelt
// subcommand with help and exit code 0.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	parent := &cobra.Command{
		Use: name, Short: short, SuggestionsMinimumDistance: 2,
		Args: func(parent *cobra.Command, args []string) error {
			if len(args) == 0 && parent.HasParent() {
				return usagef("%s needs a subcommand: %s", name, subcommands(parent))
			}
			if len(args) == 0 {
				return nil
			}
			if meant := parent.SuggestionsFor(args[0]); len(meant) > 0 {
				return usagef("unknown command %q; did you mean %s?", withoutValue(args[0]), strings.Join(meant, " or "))
			}
			return usagef("unknown command %q (have: %s)", withoutValue(args[0]), subcommands(parent))
		},
		RunE: func(parent *cobra.Command, _ []string) error { return parent.Help() },
	}
	parent.AddCommand(commands...)
	return parent
}

func subcommands(parent *cobra.Command) string {
	var names []string
	for _, command := range parent.Commands() {
		if command.IsAvailableCommand() {
			names = append(names, command.Name())
		}
	}
	return strings.Join(names, ", ")
}

// arguments accepts from least to most arguments, none of them empty. It repeats none, since a
// stray one may be a secret that lost its flag.
func arguments(least, most int) cobra.PositionalArgs {
	return func(command *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return usagef("an argument is missing: %s", command.UseLine())
		case len(args) > most:
			return usagef("too many arguments: %s", command.UseLine())
		case len(args) > 0 && args[0] == "":
			return usagef("the argument is empty: %s", command.UseLine())
		}
		return nil
	}
}

// settings loads the command's settings, and shows their warnings.
func (c *cli) settings(command *cobra.Command) (config.Settings, error) {
	settings, err := config.LoadSettings(command.Flags())
	for _, warning := range settings.Warnings {
		c.notes.Linef("afterbeat: warning: %s", warning)
	}
	return settings, err
}

func loadConfig(settings config.Settings) (config.Config, error) {
	return config.Load(settings.Config, os.LookupEnv)
}
