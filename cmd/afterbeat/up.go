package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) upCommand() *cobra.Command {
	return c.serverCommand(config.RoleAll, &cobra.Command{
		Use:   "up",
		Short: "Run the gateway and replication in one process",
		Long: `Run the gateway, the populator and the processor in one process.

It needs no other service. --database-url, --kafka-brokers and --redis-url each replace a built-in part.`,
	})
}

// guide says what to type next, and what an earlier run has left to do.
func (c *cli) guide(ctx context.Context, running *server.Server, options server.Options) error {
	overview, err := running.Overview(ctx)
	if err != nil {
		return err
	}
	hasRules, err := running.HasRules(ctx)
	if err != nil {
		return err
	}
	settings, sites := options.Settings, slices.Concat(options.Config.Sites, options.Config.Peers)

	suggest := backlog.Commands{Program: c.program}
	if settings.DataDir != config.DefaultSettings().DataDir {
		suggest.Flags = " --data-dir " + terminal.Quote(running.Dir.Path())
	}
	next := []string{running.Dir.SourceCommand()}
	switch {
	case len(sites) == 0:
		c.out.Lines("")
		c.showSampleConfig(options.Config)
		next = append(next, "aws s3 ls", suggest.Line("status"))
	case hasRules:
		next = append(next, "aws s3 ls", suggest.Line("status"))
	default:
		next = slices.Concat(next, firstBucket(sites), []string{suggest.Line("wait")})
	}
	c.out.Lines("", "Next, in another terminal:", "")
	for _, line := range next {
		c.out.Lines("  " + line)
	}
	c.out.Lines("")

	for _, site := range overview.Sites {
		switch {
		case site.Health == schemas.HealthUnconfigured:
			options.Log.Warn().Str("site", site.Site).Int64("pending", site.Pending.Count).Int64("failed", site.Failed.Count).
				Msg("work is owed to a site that is no longer configured; put the site back in the config file to finish it, or abandon it")
		case site.Paused:
			options.Log.Warn().Str("site", site.Site).Str("resume", suggest.Line("resume "+site.Site)).Msg("the site is still paused")
		}
	}
	return nil
}

// firstBucket returns the commands that replicate a new bucket to the default site.
func firstBucket(sites []config.Site) []string {
	site := sites[max(0, slices.IndexFunc(sites, func(site config.Site) bool { return site.Default }))]
	rule := fmt.Sprintf(`{"Role":"afterbeat","Rules":[{"Status":"Enabled","Prefix":"","Destination":{"Bucket":%q,"StorageClass":%q}}]}`,
		"arn:aws:s3:::"+cmp.Or(site.Location.Bucket(), "photos"), site.Name)
	var atPeer []string
	if site.Peer != nil {
		atPeer = []string{"# Run the next two lines at the peer " + site.Name + " too."}
	}
	return append(atPeer,
		"aws s3 mb s3://photos",
		"aws s3api put-bucket-versioning --bucket photos --versioning-configuration Status=Enabled",
		`aws s3api put-bucket-replication --bucket photos --replication-configuration \`,
		"  "+terminal.Quote(rule),
		"aws s3 sync FOLDER s3://photos/",
	)
}
