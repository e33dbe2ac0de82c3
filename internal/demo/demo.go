// Package demo owns the tour that a new user sees. It drives two running servers as a user would,
// through S3, the admin API and Kafka, and shows only what it has observed.
package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/terminal"
	"github.com/afterbeat/afterbeat/schemas"
)

// What the source's config must define: a bucketMatch site that writes to the destination's bucket.
const (
	Site              = "backup"
	DestinationBucket = "replicas"
)

const (
	sourceBucket = "files"
	// transfers is how many files are uploaded, or read back, at once.
	transfers = 16
	// outagePatience is how long the destination may be down. It runs in this process, so what
	// keeps it down, such as a full disk, does not pass.
	outagePatience = 15 * time.Second
)

// Endpoint is a server's S3 API.
type Endpoint struct {
	URL string
	Key config.KeyPair
}

// Operator is the source's admin API.
type Operator interface {
	Overview(ctx context.Context) (schemas.Overview, error)
	SetPause(ctx context.Context, site string, pause schemas.Pause) error
}

// Options is what the tour runs on.
type Options struct {
	Source, Destination Endpoint
	Operator            Operator
	// Broker is the source's Kafka, as HOST:PORT.
	Broker      string
	StatusTopic string
	Files       Files
	// Scratch is a folder that the caller removes afterwards. It is never uploaded.
	Scratch string
	Out     *terminal.Printer
}

type tour struct {
	Options
	source, destination *bucket
	manifest            *manifest
}

// Run takes the tour. It fails unless every file that was uploaded is read back unchanged.
func Run(ctx context.Context, options Options) error {
	manifest, err := newManifest(options.Scratch)
	if err != nil {
		return err
	}
	defer manifest.close()
	t := &tour{
		Options: options, manifest: manifest,
		source: newBucket(options.Source, sourceBucket), destination: newBucket(options.Destination, DestinationBucket),
	}
	defer t.source.close()
	defer t.destination.close()
	for i, step := range []func(context.Context) error{t.setUp, t.upload, t.replicate, t.showEvent, t.verify} {
		if i > 0 {
			t.Out.Lines("")
		}
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (t *tour) setUp(ctx context.Context) error {
	if err := errors.Join(t.destination.create(ctx), t.source.create(ctx)); err != nil {
		return err
	}
	if err := t.source.replicateTo(ctx, Site); err != nil {
		return err
	}
	t.Out.Lines("1. Started two S3 servers, and gave the source's bucket a replication rule.")
	t.Out.Table("   ", [][]string{
		{"source", t.Source.URL + "/" + sourceBucket},
		{"site " + Site, t.Destination.URL + "/" + DestinationBucket},
	})
	return t.Operator.SetPause(ctx, Site, schemas.Pause{Paused: true})
}

func (t *tour) replicate(ctx context.Context) error {
	t.Out.Lines("3. Resuming the site.")
	began := time.Now()
	if err := t.Operator.SetPause(ctx, Site, schemas.Pause{}); err != nil {
		return err
	}
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	lastUp := began
	state, err := backlog.Waiter{Look: t.Operator.Overview, Observe: func(state backlog.State) {
		t.Out.Progressf("   %s", backlog.Left(state.Overview))
		if cause := outage(state); cause == "" {
			lastUp = time.Now()
		} else if time.Since(lastUp) > outagePatience {
			giveUp(fmt.Errorf("replication has stopped: %s", cause))
		}
	}}.Wait(ctx)
	if err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	total := backlog.Total(state.Overview)
	if backlog.Judge(state.Overview) != backlog.Done {
		return fmt.Errorf("%s FAILED: %s", backlog.Replicas(total.Failed), state.Overview.Sites[0].Error)
	}
	t.Out.Linef("   %s COMPLETED in %s.", backlog.Replicas(total.Completed), terminal.Span(time.Since(began)))
	return t.showStatus(ctx, schemas.Completed)
}

// outage returns why the site cannot be reached, or nothing.
func outage(state backlog.State) string {
	if state.Lost != nil {
		return state.Lost.Error()
	}
	if site := state.Overview.Sites[0]; site.Health == schemas.HealthDown {
		return site.Error
	}
	return ""
}

// showStatus shows what HEAD says of the first file, and fails unless that is the wanted status.
func (t *tour) showStatus(ctx context.Context, want schemas.Status) error {
	key := t.manifest.first.Key
	status, siteVersion, err := t.source.replication(ctx, key, Site)
	if err != nil {
		return err
	}
	if status != want {
		return fmt.Errorf("the source reports %q as %q, and not as %s", key, status, want)
	}
	if siteVersion != "" {
		siteVersion = ", as version " + siteVersion + " at the site"
	}
	t.Out.Linef("   HEAD %s: %s%s", terminal.Quote(key), status, siteVersion)
	return nil
}
