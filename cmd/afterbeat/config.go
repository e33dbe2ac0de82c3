package main

import (
	"errors"
	"slices"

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
	File      string            `json:"file"`
	Problems  []config.Problem  `json:"problems"`
	Warnings  []config.Problem  `json:"warnings"`
	Sites     []checkedSite     `json:"sites"`
	Locations []checkedLocation `json:"locations"`
}

type checkedSite struct {
	Site string `json:"site"`
	reach
}

type checkedLocation struct {
	Location string `json:"location"`
	reach
}

type reach struct {
	// Reachable is absent unless the location was probed.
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
	probe := command.Flags().Bool("probe", false, "also ask whether each location is reachable; nothing is written")
	asJSON := jsonFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		result := checkResult{Problems: []config.Problem{}, Warnings: []config.Problem{}, Sites: []checkedSite{}, Locations: []checkedLocation{}}
		file, err := result.fill(command, *probe)
		invalid, ok := errors.AsType[*config.Error](err)
		if err != nil && !ok {
			return err
		}
		var verdict error
		if slices.ContainsFunc(result.reaches(file), func(r reach) bool { return r.Error != "" }) {
			verdict = reported(exitFailed)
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
	if _, err := settings.For(config.RoleAll); err != nil {
		return config.Config{}, err
	}
	file, err := loadConfig(settings)
	if err != nil {
		return file, err
	}
	r.File = file.Path
	probed, err := server.CheckLocations(command.Context(), file, settings.IdleTimeout, probe)
	if err != nil {
		return file, err
	}
	if probe {
		server.ProbePeers(command.Context(), file, settings.IdleTimeout, probed)
	}
	for _, site := range slices.Concat(file.Sites, file.Peers) {
		r.Sites = append(r.Sites, checkedSite{Site: site.Name, reach: reachOf(probed, site.Name)})
	}
	for _, location := range file.Locations {
		r.Locations = append(r.Locations, checkedLocation{Location: location.Name, reach: reachOf(probed, location.Name)})
	}
	return file, nil
}

// reaches has an item for each of the config's siteRows.
func (r *checkResult) reaches(file config.Config) (all []reach) {
	for _, location := range r.Locations {
		all = append(all, location.reach)
	}
	for _, site := range r.Sites[min(len(file.Sites), len(r.Sites)):] {
		all = append(all, site.reach)
	}
	return all
}

func reachOf(probed map[string]error, name string) reach {
	switch err, asked := probed[name]; {
	case !asked:
		return reach{}
	case err != nil:
		return reach{Reachable: new(false), Error: err.Error()}
	}
	return reach{Reachable: new(true)}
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
	reaches := result.reaches(file)
	for i, row := range siteRows(file) {
		c.out.Table("  ", [][]string{row})
		switch location := reaches[i]; {
		case location.Reachable == nil:
		case *location.Reachable:
			c.out.Lines("        reachable")
		default:
			c.out.Linef("        NOT reachable: %s", location.Error)
		}
	}
	if len(reaches) > 0 && reaches[0].Reachable == nil {
		c.out.Lines("Add --probe to ask whether each location is reachable.")
	}
	if len(result.Sites) == 0 {
		c.showSampleConfig(file)
	}
}
