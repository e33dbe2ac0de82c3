package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/demo"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
)

func (c *cli) demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo [DIR]",
		Short: "Replicate real files between two temporary servers",
		Long: `Start a source and a destination on loopback, replicate the files of DIR, and compare their hashes.

Without DIR it takes this program and some of the system's files. It reads no settings and no config file.
It needs twice the files' size in the temporary folder, and removes all that it wrote.`,
		Args: arguments(0, 1),
		RunE: func(command *cobra.Command, args []string) (err error) {
			files := demo.Sample()
			if len(args) == 1 {
				if files, err = demo.Folder(args[0]); err != nil {
					return usageError{err}
				}
			}
			outliveReaders()
			if err := c.demo(command.Context(), files); err != nil {
				return err
			}
			c.out.Lines("", "Both servers are stopped, and their folders removed. Next:", "")
			next := [][]string{{c.program + " up", "# start your own; it says how to add a site"}}
			if len(args) == 0 {
				next = append([][]string{{c.program + " demo FOLDER", "# the same with your files"}}, next...)
			}
			c.out.Table("  ", next)
			return nil
		},
	}
}

func (c *cli) demo(ctx context.Context, files demo.Files) (err error) {
	scratch, err := os.MkdirTemp("", "afterbeat-demo-")
	if err != nil {
		return fmt.Errorf("%w; name a folder that can be written with TMPDIR", err)
	}
	defer func() { err = errors.Join(err, os.RemoveAll(scratch)) }()

	destination, err := c.demoServer(ctx, filepath.Join(scratch, "destination"), config.Config{})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, destination.Close()) }()

	location := config.Location{Name: demo.Site, Type: config.TypeS3, S3: config.S3Details{
		Endpoint: destination.Addresses.S3URL(), Bucket: demo.DestinationBucket, BucketMatch: true, PathStyle: true,
		Credentials: destination.Credentials.User,
	}}
	source, err := c.demoServer(ctx, filepath.Join(scratch, "source"), config.Config{
		Locations: []config.Location{location}, Sites: []config.Site{{Name: demo.Site, Default: true, Location: location}},
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, source.Close()) }()

	operator := admin.NewClient(source.Addresses.AdminURL(), source.Credentials.AdminToken, nil)
	defer operator.Close()
	return demo.Run(ctx, demo.Options{
		Source:      demo.Endpoint{URL: source.Addresses.S3URL(), Key: source.Credentials.User},
		Destination: demo.Endpoint{URL: destination.Addresses.S3URL(), Key: destination.Credentials.User},
		Operator:    operator,
		Broker:      source.Addresses.Kafka,
		StatusTopic: config.DefaultSettings().KafkaTopicPrefix + string(schemas.TopicStatus),
		Files:       files,
		Scratch:     scratch,
		Out:         c.out,
	})
}

func (c *cli) demoServer(ctx context.Context, folder string, file config.Config) (*server.Server, error) {
	const freePort = "127.0.0.1:0"
	settings := config.DefaultSettings()
	settings.DataDir, settings.Listen, settings.AdminListen, settings.KafkaListen = folder, freePort, freePort, freePort
	return server.Start(ctx, server.Options{Settings: settings, Config: file, Log: terminal.NewLog(c.logs, zerolog.ErrorLevel)})
}
