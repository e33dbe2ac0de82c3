package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/cluster"
	"github.com/afterbeat/afterbeat/test/harness"
)

// partitions can be shared evenly by one processor and by three.
const partitions = 12

const (
	ownHome = "locationConstraints:\n"
	// sharedHome is a folder beside the gateways' own, since they must all reach a bucket's bytes.
	sharedHome = `pools:
  default: {locations: [shared]}
locationConstraints:
  shared: {type: file, details: {mountpaths: [../shared]}}
`
)

// siteConfig follows one of the homes.
const siteConfig = `  %[1]s: %[2]s
replicationEndpoints:
  - {site: %[1]s, type: aws_s3}
`

// roles is a populator, and some gateways and processors, on a new database and new topics.
type roles struct{ *cluster.Cluster }

func (b *bench) openRoles(ctx context.Context, destination harness.Endpoint) (source, error) {
	return b.startRoles(ctx, destination, 1, 1)
}

func (b *bench) startRoles(ctx context.Context, destination harness.Endpoint, gateways, processors int, settings ...string) (roles, error) {
	database, err := b.services.NewDatabase(ctx)
	if err != nil {
		return roles{}, fmt.Errorf("create a database: %w", err)
	}
	home := ownHome
	if gateways > 1 {
		home = sharedHome
	}
	c, err := cluster.New(cluster.Options{
		Binary: b.binary, Parent: b.dir,
		DatabaseURL: database, KafkaBrokers: b.services.KafkaBrokers, RedisURL: b.services.RedisURL,
		Config:   home + fmt.Sprintf(siteConfig, siteName, locationAt(destination)),
		Settings: append(settings, fmt.Sprint("AFTERBEAT_KAFKA_PARTITIONS=", partitions)),
		Gateways: gateways, Populators: 1, Processors: processors,
	})
	if err != nil {
		return roles{}, err
	}
	r := roles{c}
	if err = c.Start(ctx); err == nil {
		err = c.Gateways[0].Await(ctx, r.balanced)
	}
	if err == nil {
		err = configure(ctx, r.S3(), newBucket, versioning, replication)
	}
	if err != nil {
		return roles{}, errors.Join(err, c.Close())
	}
	return r, nil
}

// balanced returns nil once each processor has claimed its share. What is written before that could
// be a repeat to the new holder, and would cost a look at the site.
func (r roles) balanced(ctx context.Context) error {
	share := float64(partitions / len(r.Processors))
	for _, processor := range r.Processors {
		held, err := processor.Metric(ctx, fmt.Sprintf("afterbeat_processor_partitions{site=%q}", siteName))
		if err != nil {
			return err
		}
		if held != share {
			return fmt.Errorf("%s holds %v partitions, not %v", processor.Name, held, share)
		}
	}
	return nil
}

func (r roles) S3() harness.Endpoint { return r.Gateways[0].S3 }

// pileUp pauses the site, writes the objects, and returns once their entries are all in Kafka.
func pileUp(ctx context.Context, at harness.Endpoint, gateway *harness.Daemon, operator *admin.Client, objects []object, clients int) error {
	if err := operator.SetPause(ctx, siteName, schemas.Pause{Paused: true}); err != nil {
		return err
	}
	c := newClient(at)
	defer c.close()
	if err := c.put(ctx, objects, clients); err != nil {
		return err
	}
	return gateway.Await(ctx, func(ctx context.Context) error {
		overview, err := operator.Overview(ctx)
		if err == nil && overview.Unpublished > 0 {
			err = fmt.Errorf("%d entries are not published", overview.Unpublished)
		}
		return err
	})
}

// finish adds up the peaks of the roles, without those of the services.
func (r roles) finish(ctx context.Context) (total byteCount, err error) {
	if err := r.Gateways[0].Wait(ctx); err != nil {
		return 0, err
	}
	for _, member := range r.Members() {
		peak, err := knownPeak(member.PeakMemory())
		if err != nil {
			return 0, err
		}
		total += peak
	}
	return total, nil
}
