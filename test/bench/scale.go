package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
)

// scaling is the settings of the scale workload.
type scaling struct {
	backlog, concurrency int
	delay                time.Duration
}

// scale compares one processor with three on the same backlog. The legs differ in nothing else, and
// take turns.
func (b *bench) scale(ctx context.Context) error {
	b.printf("\nScale: a backlog of %d objects of %s, written while the site is paused; resume to last arrival\n", b.scaling.backlog, b.size)
	b.printf("  One gateway and one populator, on Apache Kafka (%d partitions), PostgreSQL and Redis, which share the cores.\n", partitions)
	b.printf("  The sink takes %s. Each processor is capped at %d tasks, so that the sink's latency, and not the cores, is the limit.\n", b.scaling.delay, b.scaling.concurrency)
	b.printf("  That allows a processor %.0f objects/s. If \"of allowed\" drops much with three, the cores are busy: lower -scale-concurrency.\n", b.scaling.ceiling())
	b.printf("  %-8s %-10s %10s %12s %16s\n", "run", "processors", "objects/s", "of allowed", "requests/object")
	counts := map[string]int{"1": 1, "3": 3}
	legOf := func(name string) leg {
		return leg{name, func(ctx context.Context) (measurement, error) { return b.drainRoles(ctx, counts[name]) }}
	}
	m, err := b.alternate(ctx, []leg{legOf("1"), legOf("3")}, func(run, leg string, m measurement) { b.printDrain(run, counts[leg], m) })
	if err == nil {
		b.printf("  Three processors are %.2f times as fast as one.\n", m[0].elapsed.Seconds()/m[1].elapsed.Seconds())
	}
	return err
}

// ceiling is one processor's rate if a task took no time but the sink's.
func (s scaling) ceiling() float64 { return float64(s.concurrency) / s.delay.Seconds() }

func (b *bench) printDrain(run string, processors int, m measurement) {
	count := float64(b.scaling.backlog)
	rate := count / m.elapsed.Seconds()
	b.printf("  %-8s %-10d %10.1f %11.0f%% %16.2f\n", run, processors, rate, 100*rate/b.scaling.ceiling()/float64(processors), float64(m.requests)/count)
}

// drainRoles times a backlog that is all in Kafka when the site is resumed.
func (b *bench) drainRoles(ctx context.Context, processors int) (m measurement, err error) {
	sink := startSink(b.scaling.delay)
	defer sink.Close()
	r, err := b.startRoles(ctx, sink.endpoint(), 1, processors, fmt.Sprint("AFTERBEAT_CONCURRENCY=", b.scaling.concurrency))
	if err != nil {
		return m, err
	}
	defer func() { err = errors.Join(err, r.Close()) }()
	operator := admin.NewClient(r.Gateways[0].AdminURL, config.NewSecret(r.Credentials.AdminToken), nil)
	defer operator.Close()

	objects := b.content.objects(1, b.scaling.backlog, b.size)
	if err := pileUp(ctx, r.S3(), &r.Gateways[0].Daemon, operator, objects, b.clients); err != nil {
		return m, err
	}
	if early := sink.requests.Load(); early > 0 {
		return m, fmt.Errorf("the sink had %d requests while the site was paused", early)
	}

	start := time.Now()
	if err := operator.SetPause(ctx, siteName, schemas.Pause{}); err != nil {
		return m, err
	}
	arrived, err := sink.await(ctx, objects)
	if err != nil {
		return m, err
	}
	m.memory, err = r.finish(ctx)
	m.elapsed, m.requests = arrived.last.Sub(start), sink.requests.Load()
	return m, err
}
