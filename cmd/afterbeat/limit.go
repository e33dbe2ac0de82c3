package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

const limitOff, limitDefault = "off", "default"

// limitResult is the command's JSON.
type limitResult struct {
	Site string `json:"site"`
	// BandwidthLimit is the limit that now holds, in bytes a second, or 0 for none.
	BandwidthLimit int64 `json:"bandwidthLimit"`
}

func (c *cli) limitCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "limit SITE RATE|off|default",
		Short: "Limit the bandwidth to a site",
		Long: `Limit how fast all processors together send to a site, at once and across restarts.
"off" lifts every limit, and "default" goes back to the config file's.`,
		Example: `  afterbeat limit backup 50MB/s
  afterbeat limit backup 400Mbit
  afterbeat limit backup default`,
		ValidArgsFunction: byPosition(c.siteNames(configured), func(*cobra.Command) []cobra.Completion {
			return []cobra.Completion{cobra.CompletionWithDesc(limitOff, "no limit"), cobra.CompletionWithDesc(limitDefault, "the config file's limit")}
		}),
	}
	var bandwidth schemas.Bandwidth
	command.Args = cobra.MatchAll(arguments(2, 2), func(_ *cobra.Command, args []string) error {
		switch args[1] {
		case limitDefault:
		case limitOff:
			bandwidth.BytesPerSecond = new(int64(0))
		default:
			rate, err := config.ParseRate(args[1])
			if err != nil {
				return usagef("the rate %.64q %w", args[1], err)
			}
			bandwidth.BytesPerSecond = &rate
		}
		return nil
	})
	return c.operate(command, func(ctx context.Context, o *operator, args []string) error {
		result := limitResult{Site: args[0]}
		if err := o.SetBandwidth(ctx, result.Site, bandwidth); err != nil {
			return err
		}
		source := ""
		if bandwidth.BytesPerSecond != nil {
			result.BandwidthLimit = *bandwidth.BytesPerSecond
		} else {
			site, err := o.siteStatus(ctx, result.Site)
			if err != nil {
				return err
			}
			result.BandwidthLimit, source = site.BandwidthLimit, ", as the config file says"
		}
		switch {
		case o.asJSON:
			return terminal.JSON(o.out, result)
		case result.BandwidthLimit == 0:
			o.out.Linef("Site %s has no bandwidth limit%s.", result.Site, source)
		default:
			o.out.Linef("Site %s is limited to %s%s.", result.Site, terminal.Bandwidth(result.BandwidthLimit), source)
		}
		return nil
	})
}
