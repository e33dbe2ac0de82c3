package main

import (
	"context"
	"errors"
	"sync"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/terminal"
)

func (c *cli) configCommand() *cobra.Command {
	return group("config", "Check the settings and the config file", c.configCheckCommand())
}

// checkResult is the JSON of config check.
type checkResult struct {
	OK bool `json:"ok"`
	// File is empty if none was read.
	File     string           `json:"file"`
	Problems []config.Problem `json:"problems"`
	Warnings []config.Problem `json:"warnings"`
	Sites    []checkedSite    `json:"sites"`
}

type checkedSite struct {
	Site string `json:"site"`
	// Reachable is absent unless the site was probed.
	Reachable *bool  `json:"reachable,omitempty"`
	Error     string `json:"error,omitempty"`
}

func (c *cli) configCheckCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "check",
		Short: "List every problem that would keep up from starting",
		Long: `Check the settings and the config file as up would read them, and list every problem.

It needs no running server, and sends nothing without --probe.`,
		Args: arguments(0, 0),
	}
	config.AddFlags(command.Flags(), config.ServerSettings()...)
	probe := command.Flags().Bool("probe", false, "also ask each site whether its bucket is reachable; nothing is written")
	asJSON := jsonFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		result := checkResult{Problems: []config.Problem{}, Warnings: []config.Problem{}, Sites: []checkedSite{}}
		file, err := result.fill(command, *probe)
		invalid, ok := errors.AsType[*config.Error](err)
		if err != nil && !ok {
			return err
		}
		var verdict error
		for _, site := range result.Sites {
			if site.Error != "" {
				verdict = reported(exitFailed)
			}
		}
		if ok {
			result.Problems, verdict = invalid.Problems, reported(exitUsage)
		}
		if result.OK = verdict == nil; *asJSON {
			return errors.Join(terminal.JSON(c.out, result), verdict)
		}
		c.showCheck(result, file)
		return verdict
	}
	return command
}

func (r *checkResult) fill(command *cobra.Command, probe bool) (config.Config, error) {
	settings, err := config.LoadSettings(command.Flags())
	if err != nil {
		return config.Config{}, err
	}
	r.Warnings = append(r.Warnings, settings.Warnings...)
	file, err := loadConfig(settings)
	if err != nil {
		return file, err
	}
	r.File = file.Path
	sites, err := server.OpenSites(file, settings.IdleTimeout)
	if err != nil {
		return file, err
	}
	r.Sites = checkSites(command.Context(), sites, probe)
	return file, command.Context().Err()
}

func checkSites(ctx context.Context, sites []server.Site, probe bool) []checkedSite {
	checked := make([]checkedSite, len(sites))
	var probes sync.WaitGroup
	for i, site := range sites {
		checked[i].Site = site.Name
		probes.Go(func() {
			defer site.Close()
			if !probe {
				return
			}
			err := site.Probe(ctx)
			if checked[i].Reachable = new(err == nil); err != nil {
				checked[i].Error = err.Error()
			}
		})
	}
	probes.Wait()
	return checked
}

func (c *cli) showCheck(result checkResult, file config.Config) {
	for _, warning := range result.Warnings {
		c.notes.Linef("warning: %s", warning)
	}
	for _, problem := range result.Problems {
		c.notes.Lines(problem.String())
	}
	switch {
	case len(result.Problems) > 0:
		return
	case file.Path == "":
		c.out.Lines("The settings are valid, and there is no config file.")
	default:
		c.out.Linef("The settings and %s are valid.", file.Path)
	}
	if len(file.Sites) == 0 {
		c.showSampleConfig(file)
		return
	}
	for i, row := range siteRows(file) {
		c.out.Table("  ", [][]string{row})
		switch site := result.Sites[i]; {
		case site.Reachable == nil:
		case *site.Reachable:
			c.out.Lines("        reachable")
		default:
			c.out.Linef("        NOT reachable: %s", site.Error)
		}
	}
	if result.Sites[0].Reachable == nil {
		c.out.Lines("Add --probe to ask each site whether its bucket is reachable.")
	}
}
